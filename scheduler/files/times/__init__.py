"""Dates and times in cells, up to instants."""
