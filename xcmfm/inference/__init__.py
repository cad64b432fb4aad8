"""How far a fit can be trusted: cross-validation, tests, intervals and clusters."""
