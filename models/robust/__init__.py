"""Two-stage robust optimisation on sparse matrices. Knows nothing of energy."""
