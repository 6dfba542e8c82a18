"""Time series as intervals, whatever their origin."""
