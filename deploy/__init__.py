"""Files for running parkgrid next to its monitoring."""
