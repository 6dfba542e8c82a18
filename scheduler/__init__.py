"""The service around the mathematics: site files, the database, jobs, the daemon and the commands."""
