"""Uncertainty sets and scenarios, fitted to a window of past forecast errors."""
