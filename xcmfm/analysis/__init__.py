"""What builds on a fit: comparison, tests, intervals, forecasts and simulation."""
