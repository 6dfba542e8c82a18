"""Pull one source through the daemon's cycle."""

import textwrap

from tests.support.service import SMALL_SITE, berlin

NOON_S = int(berlin("2024-06-11T12:00").timestamp())


def with_source(table):
    return f"{SMALL_SITE}\n[source.feed]\n{textwrap.dedent(table)}"


def pull(park, moment=None):
    """The source's latest job run."""
    park.now = berlin(moment) if moment else park.now
    park.run(at_once=True)
    return park.sql("SELECT status, message FROM job_runs WHERE job = 'ingest' ORDER BY id DESC")[0]


def source_site(service, table, *overrides):
    return service(*overrides, text=with_source(table))
