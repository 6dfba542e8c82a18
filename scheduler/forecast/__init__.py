"""Forecasts for sites that have no feed of their own."""
