"""What the HTTP endpoints need to know of a site that the daemon runs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.store.database import Store


class Served(Protocol):
    @property
    def site(self) -> Site: ...

    @property
    def store(self) -> Store: ...

    @property
    def file_problem(self) -> str | None: ...


def by_store(sites: Sequence[Served]) -> dict[Store, list[Served]]:
    """So that a database that is away is waited for once, not once for each site."""
    groups = defaultdict(list)
    for served in sites:
        groups[served.store].append(served)
    return groups
