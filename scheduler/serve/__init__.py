"""The HTTP server: API, metrics and pages."""
