"""A view of the raw readings that can be trusted, and that says what it changed."""
