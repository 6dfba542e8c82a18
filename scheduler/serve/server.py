"""The daemon's HTTP server: metrics, health, the API and the current plan's page."""

import hmac
import ipaddress
import os
import re
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Annotated, Any
from urllib.parse import urlencode

import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.security import HTTPBasic, HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

from parkgrid.models.errors import InputError, OperationError, ParkgridError
from parkgrid.scheduler.database.plan_reading import furthest_plan, latest_plan, load_with_revisions
from parkgrid.scheduler.jobs.agenda import overdue_days
from parkgrid.scheduler.jobs.context import log
from parkgrid.scheduler.present.pages import Page
from parkgrid.scheduler.serve.api import Day, api_router, find_site
from parkgrid.scheduler.serve.metrics import DatabaseCollector
from parkgrid.scheduler.serve.served import Served, by_database
from parkgrid.scheduler.times.clock import Clock

TOKEN_VARIABLE = "PARKGRID_API_TOKEN"


def make_app(sites: Sequence[Served], clock: Clock, token: str | None) -> FastAPI:
    def authorise(
        request: Request,
        bearer: Annotated[Any, Depends(HTTPBearer(auto_error=False))],
        basic: Annotated[Any, Depends(HTTPBasic(auto_error=False))],
    ) -> None:
        # A browser cannot send a bearer token, so it gives it as a password. It would repeat that for any
        # other site's form, so this only lets it read.
        given = bearer.credentials if bearer else basic.password if basic and request.method == "GET" else ""
        if not hmac.compare_digest(given.encode(), str(token).encode()):
            scheme = 'Basic realm="parkgrid"' if "text/html" in request.headers.get("Accept", "") else "Bearer"
            raise HTTPException(
                401, f"Send the header: Authorization: Bearer <{TOKEN_VARIABLE}>", {"WWW-Authenticate": scheme}
            )

    guard = [Depends(authorise)] if token else []
    # The interactive pages would load scripts from another host.
    app = FastAPI(title="parkgrid", version=version("parkgrid"), docs_url=None, redoc_url=None)
    app.include_router(api_router(sites, clock), dependencies=guard)
    registry = CollectorRegistry(auto_describe=False)
    registry.register(DatabaseCollector(sites, clock))
    ProcessCollector(registry=registry)

    @app.exception_handler(ParkgridError)
    def database_is_away(_: object, error: Exception) -> Response:
        log.warning("API: %s", error)
        return JSONResponse({"detail": "The database is away. Try again later."}, 503)

    @app.get("/api/v1/openapi.json", include_in_schema=False)
    def description() -> dict[str, Any]:
        return app.openapi()

    @app.get("/metrics", dependencies=guard, response_class=Response, summary="Prometheus metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz", summary="The process is alive")
    async def alive() -> dict[str, str]:
        return {"status": "alive"}

    @app.get(
        "/readyz",
        summary="No plan is overdue",
        responses={503: {"description": "A plan is overdue, or the database is away."}},
    )
    def ready() -> Response:
        overdue: list[str] = []
        for database, group in by_database(sites).items():
            with database.read() as connection:
                overdue += [
                    f"{served.site.name} {day}"
                    for served in group
                    for day in overdue_days(served.site, connection, clock())
                ]
        # Probes carry no token, so with one in use the sites' names stay behind it.
        details = {} if token else {"overdue": overdue}
        return JSONResponse({"status": "overdue" if overdue else "ready"} | details, 503 if overdue else 200)

    @app.get(
        "/",
        dependencies=guard,
        response_class=HTMLResponse,
        summary="The latest plan as a page, or that of a given day",
    )
    @app.get("/report", dependencies=guard, response_class=HTMLResponse, include_in_schema=False)
    def page(site: str | None = None, day: Day = None) -> Response:
        from parkgrid.scheduler.present.plan_report import plan_page

        if site is None and len(sites) > 1:
            links = [(served.site.name, f"?{urlencode({'site': served.site.name})}") for served in sites]
            return HTMLResponse(Page("parkgrid", "Choose a site.", links=links).html())
        served = find_site(sites, site)
        with served.database.read() as connection:
            row = latest_plan(connection, served.site.name, day) if day else furthest_plan(connection, served.site.name)
            if row is None:
                return HTMLResponse(Page(served.site.name, "There is no plan yet.", is_good=False).html(), 404)
            shown = load_with_revisions(connection, row.id)
        return HTMLResponse(plan_page(*shown).html())

    return app


def listening_socket(address: str, token: str | None) -> socket.socket:
    host, colon, port = address.rpartition(":")
    if not colon or not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
        raise InputError(f"--listen {address}: write it as HOST:PORT, like 127.0.0.1:9000")
    try:
        family, *_, place = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", int(port), type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError):
        raise InputError(f"--listen {address}: there is no such host. Give an address of this machine.") from None
    if not ipaddress.ip_address(place[0]).is_loopback and not token:
        raise InputError(
            f"--listen {address}: other machines could read every plan. Set {TOKEN_VARIABLE} to a long "
            "secret, or listen on 127.0.0.1:PORT."
        )
    try:
        return socket.create_server(place, family=family)
    except OSError as error:
        raise OperationError(f"--listen {address}: {error.strerror}. Choose another address or port.") from None


@contextmanager
def serving(sites: Sequence[Served], clock: Clock, address: str) -> Iterator[str]:
    """Yields the server's URL."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
    with listening_socket(address, token) as listener:
        settings = uvicorn.Config(
            make_app(sites, clock, token),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(settings)
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        host, port = listener.getsockname()[:2]
        try:
            yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        finally:
            server.should_exit = True
            thread.join(5)
