"""Clocks, local days and lengths of time."""
