"""`parkgrid follow`: the published rule, run every second on one real store."""
