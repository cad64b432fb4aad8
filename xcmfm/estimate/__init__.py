"""The estimator: one for every model and method, with or without gaps."""
