"""Logs, differences, seasonal means and trends, taken off a panel before it is centered."""
