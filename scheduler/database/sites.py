"""The sites that a database knows."""

from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import put
from parkgrid.scheduler.site.schema import Site


def register_site(connection: Connection, site: Site) -> None:
    """Also locks the site's row, so that its writers take turns until they commit."""
    identity = site.site
    put(
        connection,
        tables.sites,
        name=site.name,
        timezone=identity.timezone,
        currency=identity.currency,
        simulated=identity.simulated,
    )
