"""What a fit says of values that were not observed."""
