"""The service around the mathematics: site files, the store, jobs, the daemon and the commands."""
