"""The routes that answer with pages: the console, the overview, the report, and the files that they load."""

import hashlib
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import FileResponse, HTMLResponse

from parkgrid.scheduler.database.connection import DatabaseUnavailableError
from parkgrid.scheduler.database.plan_reading import furthest_plan, latest_plan, load_with_revisions
from parkgrid.scheduler.present.console.page import console, frame
from parkgrid.scheduler.present.pages import Page, template
from parkgrid.scheduler.serve.overview import Overview
from parkgrid.scheduler.serve.parameters import Day, SiteName, asked_day, find_site
from parkgrid.scheduler.serve.served import Served
from parkgrid.scheduler.times.clock import Clock

# Plotly styles its charts inline.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)


def page_router(sites: Sequence[Served], clock: Clock, may_write: bool, hosts: Collection[str]) -> APIRouter:
    router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)
    # No other site may frame the buttons, and so have them clicked.
    policy = " ".join([_POLICY, *(f"{host}:*" for host in sorted(hosts) if ":" not in host)])

    def live_page(name: str, status: int, **values: Any) -> Response:
        text = template(name).render(version=_files_version(), **values).lstrip()
        return HTMLResponse(text, status, {"Content-Security-Policy": policy})

    overview = Overview(sites)

    @router.get("/")
    def site_console(site: SiteName = None, day: Day = None, page: Annotated[int, Query(ge=1)] = 1) -> Response:
        if site is None and len(sites) > 1:
            return live_page("overview.html", 200, **overview.page(page, clock()))
        served, now = find_site(sites, site), clock()
        shown = asked_day(served.site, day, now) or served.site.calendar.day_of(now)
        values, status = frame(served.site, now, shown), 503
        with suppress(DatabaseUnavailableError):
            values |= console(served.site, served.file_problem, served.database, now, shown)
            status = 200 if values["has_any_plan"] else 404
        return live_page("console.html", status, may_write=may_write, has_others=len(sites) > 1, **values)

    @router.get("/report")
    def report(site: SiteName = None, day: Day = None) -> Response:
        """The latest plan, or that of a given day, as one page that needs nothing else."""
        from parkgrid.scheduler.present.plan_report import plan_page

        if site is None and len(sites) > 1:
            links = [(served.site.name, f"?{urlencode({'site': served.site.name})}") for served in sites]
            return HTMLResponse(Page("parkgrid", "Choose a site.", links=links).html())
        served = find_site(sites, site)
        name, asked = served.site.name, asked_day(served.site, day, clock())
        with served.database.read() as connection:
            row = latest_plan(connection, name, asked) if asked else furthest_plan(connection, name)
            if row is None:
                return HTMLResponse(Page(name, "There is no plan yet.", is_good=False).html(), 404)
            shown = load_with_revisions(connection, row.id)
        return HTMLResponse(plan_page(*shown).html())

    @router.get("/static/{name}")
    def static_file(name: str) -> Response:
        if name not in _files():
            raise HTTPException(404)
        # Windows may have another type on record for scripts, which a browser would then refuse.
        kind = "text/css" if name.endswith(".css") else "text/javascript"
        return FileResponse(_files()[name], media_type=kind, headers={"Cache-Control": "private, max-age=31536000"})

    return router


@cache
def _files() -> dict[str, Path]:
    """Found without importing Plotly, of which only the script is used."""

    def folder(package: str) -> Path:
        found = find_spec(package)
        assert found is not None and found.origin is not None
        return Path(found.origin).parent

    paths = [*(folder("parkgrid.scheduler.present.console") / "static").iterdir()]
    return {path.name: path for path in [*sorted(paths), folder("plotly") / "package_data" / "plotly.min.js"]}


@cache
def _files_version() -> str:
    """In their addresses, so that a browser can keep them until they change."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in _files().values())).hexdigest()[:12]
