"""The service's work, as plain functions of a site, a store and the time."""
