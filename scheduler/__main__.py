"""`python -m parkgrid.scheduler` is the `parkgrid` command."""

from parkgrid.scheduler.cli.main import main

if __name__ == "__main__":
    main()
