"""Dates, calendars and spacing: reading, ordering and continuing a time axis."""
