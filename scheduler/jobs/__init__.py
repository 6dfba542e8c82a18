"""The service's work, as plain functions of a site, a database and the time."""
