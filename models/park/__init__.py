"""The park, which joins its equipment into one model."""
