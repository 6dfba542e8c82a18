"""The daemon's command."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from parkgrid.scheduler.cli.arguments import AsJson, DatabaseAddress, Now, Overrides, parse_moment, print_json
from parkgrid.scheduler.cli.logs import set_up_logging
from parkgrid.scheduler.daemon.site_file import WatchedSite
from parkgrid.scheduler.times.clock import clock_from

DEFAULT_ADDRESS = "127.0.0.1:9746"
Listen = Annotated[
    str,
    typer.Option(
        metavar="HOST:PORT",
        help="Where to serve the console and the API. For writes, or beyond loopback, set PARKGRID_API_TOKEN.",
    ),
]


@contextmanager
def stopping_on_signals(daemon: "Daemon") -> Iterator[None]:
    # A handler must not take locks that the interrupted code may hold, so a thread does the stopping.
    previous = {
        number: signal.signal(number, lambda *_: threading.Thread(target=daemon.stop).start())
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield
    finally:
        daemon.close()
        for number, handler in previous.items():
            signal.signal(number, handler)


def serve_until_stopped(daemon: "Daemon", listen: str) -> None:
    from parkgrid.scheduler.serve.server import serving

    log = logging.getLogger("parkgrid")
    with serving(daemon.runners, daemon.resources.clock, listen) as url:
        log.info(
            "Running %d site(s). The console is at %s/ and the metrics at %s/metrics", len(daemon.runners), url, url
        )
        daemon.start()
        # Python runs signal handlers only between waits.
        while not daemon.resources.stopping.wait(0.2):
            pass
        log.info("Stopping")


def run(
    site_files: Annotated[list[Path], typer.Argument(metavar="SITE...", help="One site file or more.")],
    once: Annotated[bool, typer.Option("--once", help="Do all that is due, and exit.")] = False,
    now: Now = None,
    listen: Listen = DEFAULT_ADDRESS,
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many sites to work on at once. Default: the cores.")
    ] = None,
    lease_seconds: Annotated[
        int, typer.Option(min=2, max=3000, help="How soon another daemon takes over from a silent one.")
    ] = 60,
    log_format: Annotated[
        Literal["text", "json"], typer.Option(envvar="PARKGRID_LOG_FORMAT", help="The logs on stderr.")
    ] = "text",
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Run the daemon: pull data, plan, re-dispatch, settle and publish."""
    from parkgrid.scheduler.daemon.daemon import Daemon

    set_up_logging(log_format)
    sites = [WatchedSite(path, overrides or ()) for path in site_files]
    daemon = Daemon(sites, address, clock_from(parse_moment(now, sites[0].site)), lease_seconds, workers)
    with stopping_on_signals(daemon):
        if not once:
            serve_until_stopped(daemon, listen)
            return
        rounds = daemon.run_once()
    if as_json:
        print_json({"sites": {name: {"done": result.done, "failed": result.failed} for name, result in rounds.items()}})
    if any(result.failed for result in rounds.values()):
        raise typer.Exit(1)


if TYPE_CHECKING:
    from parkgrid.scheduler.daemon.daemon import Daemon
