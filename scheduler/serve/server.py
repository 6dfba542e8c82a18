"""The daemon's HTTP server: the console, metrics, health and the API."""

import ipaddress
import os
import re
import socket
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import uvicorn
from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

from parkgrid.models.errors import InputError, OperationError, ParkgridError
from parkgrid.scheduler.database.connection import storable
from parkgrid.scheduler.jobs.agenda import overdue_days
from parkgrid.scheduler.jobs.context import log
from parkgrid.scheduler.serve.api import api_router
from parkgrid.scheduler.serve.api_writes import writes_router
from parkgrid.scheduler.serve.guard import HOSTS_VARIABLE, TOKEN_VARIABLE, Guard, SignIns, allowed_hosts
from parkgrid.scheduler.serve.metrics import DatabaseCollector
from parkgrid.scheduler.serve.page_routes import page_router
from parkgrid.scheduler.serve.parameters import ANSWERS
from parkgrid.scheduler.serve.remembered import Remembered
from parkgrid.scheduler.serve.served import Served, by_database
from parkgrid.scheduler.times.clock import Clock

_MOST_FAULTS_LISTED = 20


def make_app(sites: Sequence[Served], clock: Clock, token: str | None, hosts: Collection[str] = ()) -> FastAPI:
    # Only for the API's description. The guard does the checking, before a body is read.
    needs_token = [Depends(HTTPBearer(auto_error=False))]
    guarded = needs_token if token else []
    # The interactive pages would load scripts from another host.
    app = FastAPI(title="parkgrid", version=version("parkgrid"), docs_url=None, redoc_url=None)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(Guard, token=token, hosts=hosts, sign_ins=SignIns())
    app.include_router(api_router(sites, clock), dependencies=guarded)
    # With writes off, the API describes itself as what it then is: read-only.
    app.include_router(writes_router(sites, clock), dependencies=needs_token, include_in_schema=bool(token))
    app.include_router(page_router(sites, clock, bool(token), hosts), dependencies=guarded)
    registry = CollectorRegistry(auto_describe=False)
    registry.register(DatabaseCollector(sites, clock))
    ProcessCollector(registry=registry)

    @app.exception_handler(ParkgridError)
    def refuse(_: object, error: ParkgridError) -> Response:
        if isinstance(error, InputError) and not str(error).startswith("Database "):
            return _invalid([{"loc": [], "msg": str(error), "type": error.code}])
        log.warning("API: %s", error)
        return JSONResponse({"detail": "The database is away. Try again later."}, 503)

    @app.exception_handler(RequestValidationError)
    def refuse_malformed(_: object, error: RequestValidationError) -> Response:
        if isinstance(error.body, bytes):
            message = "Send JSON, with the header Content-Type: application/json."
            return _invalid([{"loc": ["body"], "msg": message, "type": "content_type"}])
        return _invalid(error.errors())

    @app.exception_handler(405)
    def name_all_methods(request: Request, error: Exception) -> Response:
        """The router would name only those of the first route with this path."""
        methods = {*app.openapi()["paths"].get(request.scope["path"], ()), *getattr(error, "headers", {}).values()}
        allowed = ", ".join(sorted({method.upper() for method in methods}))
        return JSONResponse({"detail": "Method Not Allowed"}, 405, {"Allow": allowed})

    @app.get("/api/v1/openapi.json", include_in_schema=False)
    def description() -> dict[str, Any]:
        return app.openapi()

    @app.get("/metrics", dependencies=guarded, response_class=Response, responses=ANSWERS, summary="Prometheus metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz", summary="The process is alive")
    async def alive() -> dict[str, str]:
        return {"status": "alive"}

    late_days = Remembered(lambda served, connection, now: overdue_days(served.site, connection, now))

    @app.get(
        "/readyz",
        summary="No plan is overdue",
        responses={503: {"description": "A plan is overdue, or the database is away."}},
    )
    def ready() -> Response:
        overdue: list[str] = []
        for database, group in by_database(sites).items():
            with late_days.reading(database, group, clock()) as (days, _):
                overdue += [f"{served.site.name} {day}" for served in group for day in days[served.site.name]]
        # Probes carry no token, so with one in use the sites' names stay behind it.
        details = {} if token else {"overdue": overdue}
        return JSONResponse({"status": "overdue" if overdue else "ready"} | details, 503 if overdue else 200)

    return app


def _invalid(faults: Sequence[Any]) -> Response:
    """Without the input, which may be large, or NaN, which JSON cannot hold."""
    listed = [
        {
            "loc": [storable(part) if isinstance(part, str) else part for part in fault["loc"]],
            "msg": storable(fault["msg"]),
            "type": fault["type"],
        }
        for fault in faults[:_MOST_FAULTS_LISTED]
    ]
    return JSONResponse({"detail": listed}, 422)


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
            make_app(sites, clock, token, allowed_hosts(os.environ.get(HOSTS_VARIABLE, ""))),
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
