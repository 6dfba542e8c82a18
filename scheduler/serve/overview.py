"""Which sites the overview shows. A glance at each of a thousand would take a minute, so it has pages."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from parkgrid.scheduler.database.connection import DatabaseUnavailableError, Transaction
from parkgrid.scheduler.present.console.answers import followed_when_settled, saving, settled_month
from parkgrid.scheduler.present.console.health import troubles_of, verdict
from parkgrid.scheduler.present.console.page import URGENCIES, Glance, glance
from parkgrid.scheduler.serve.remembered import Remembered
from parkgrid.scheduler.serve.served import Served, by_database

SITES_PER_PAGE = 20


class Overview:
    def __init__(self, sites: Sequence[Served]) -> None:
        self._sites, self._urgencies = sites, Remembered(_urgency)

    def page(self, number: int, now: datetime) -> dict[str, Any]:
        """What the template shows. Beyond the last page, it is the last."""
        pages = math.ceil(len(self._sites) / SITES_PER_PAGE)
        number, urgencies = min(number, pages), self._rank(now) if pages > 1 else {}
        ranked = sorted(self._sites, key=lambda served: -urgencies.get(served.site.name, 0))
        shown = ranked[(number - 1) * SITES_PER_PAGE : number * SITES_PER_PAGE]
        glances = {served.site.name: Glance.away(served.site) for served in shown}
        for database, group in by_database(shown).items():
            with suppress(DatabaseUnavailableError):
                for served in group:
                    glances[served.site.name] = glance(served.site, served.file_problem, database, now)
        urgencies |= {name: own.urgency for name, own in glances.items()}
        return {
            "glances": sorted(glances.values(), key=lambda own: -own.urgency),
            "troubled": sum(map(bool, urgencies.values())),
            "count": len(self._sites),
            "page": number,
            "pages": pages,
        }

    def _rank(self, now: datetime) -> dict[str, int]:
        urgencies = dict.fromkeys((served.site.name for served in self._sites), URGENCIES["fault"])
        for database, group in by_database(self._sites).items():
            with suppress(DatabaseUnavailableError), self._urgencies.reading(database, group, now) as (found, _):
                urgencies |= found
        return urgencies


def _urgency(served: Served, connection: Transaction, now: datetime) -> int:
    """As a glance has it, without reading the schedule."""
    site = served.site
    answers = (
        saving(site, settled_month(site, connection, site.calendar.day_of(now))),
        followed_when_settled(site, connection),
        verdict(troubles_of(site, served.file_problem, connection, now)),
    )
    return max(URGENCIES.get(answer.tone, 0) for answer in answers)
