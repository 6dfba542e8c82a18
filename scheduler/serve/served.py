"""What the HTTP endpoints need to know of a site that the daemon runs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

from parkgrid.scheduler.database.connection import Database
from parkgrid.scheduler.site.schema import Site


class Served(Protocol):
    @property
    def site(self) -> Site: ...

    @property
    def database(self) -> Database: ...

    @property
    def file_problem(self) -> str | None: ...


def by_database(sites: Sequence[Served]) -> dict[Database, list[Served]]:
    """So that a database that is away is waited for once, not once for each site."""
    groups = defaultdict(list)
    for served in sites:
        groups[served.database].append(served)
    return groups
