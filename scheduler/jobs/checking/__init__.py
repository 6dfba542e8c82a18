"""What `check` looks into: whether a day can be planned, and whether the numbers are in their units."""
