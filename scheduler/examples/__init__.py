"""Example site files, and simulated data for them."""
