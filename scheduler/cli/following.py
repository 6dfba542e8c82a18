"""The controller's command."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from parkgrid.models.errors import InputError
from parkgrid.scheduler.cli.arguments import (
    DatabaseAddress,
    Now,
    Overrides,
    SiteFile,
    opened_database,
    parse_moment,
    print_json,
    say,
)
from parkgrid.scheduler.cli.logs import set_up_logging
from parkgrid.scheduler.daemon.site_file import WatchedSite
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import clock_from
from parkgrid.scheduler.times.durations import duration_seconds

if TYPE_CHECKING:
    from parkgrid.scheduler.controller.controller import Decision


def follow(
    site_file: SiteFile,
    write: Annotated[bool, typer.Option("--write", help="Control the store. Without it, nothing is written.")] = False,
    once: Annotated[
        bool, typer.Option("--once", help="Show one decision and exit, with 1 if it is the safe value.")
    ] = False,
    now: Now = None,
    log_format: Annotated[
        Literal["text", "json"], typer.Option(envvar="PARKGRID_LOG_FORMAT", help="The logs on stderr.")
    ] = "text",
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each decision as one JSON object on a line.")] = False,
) -> None:
    """Run the published rule on one store: read the grid meter, and set the store's power."""
    from parkgrid.scheduler.controller.controller import Controller
    from parkgrid.scheduler.controller.loop import Refresher, introduce, passes
    from parkgrid.scheduler.controller.timetable import Timetable

    if write and once:
        raise InputError("--once: cannot go with --write, since the store is made safe at the end. Drop one of them.")
    set_up_logging(log_format)
    watched = WatchedSite(site_file, overrides or ())
    site, settings = watched.site, watched.site.follow
    if settings is None:
        raise InputError(
            f"{site_file}: has no table [follow]. Add one that says where the meter and the store are, "
            "as in docs/controller.md."
        )
    clock = clock_from(parse_moment(now, site))

    def reread() -> tuple[Site, str | None]:
        watched.refresh()
        return watched.site, watched.problem

    with opened_database(address, site_file) as database, _noting_signals() as is_stopped:
        timetable = Timetable(database, settings.store_name(site))
        controller = Controller(site, timetable, clock, time.monotonic, write)
        introduce(site, write)
        with Refresher(site, reread, timetable, clock).in_background(), closing(controller):
            # Values on topics come when their senders please, so a single decision waits for them.
            patience_s = duration_seconds(settings.meter_max_age) * controller.wiring.listens
            deadline_s = time.monotonic() + patience_s
            for decision in passes(controller, is_stopped, time.monotonic, time.sleep):
                if once and decision.reasons and time.monotonic() < deadline_s:
                    continue
                if as_json or not write:
                    _show(decision, site, as_json)
                if once:
                    raise typer.Exit(1 if decision.reasons else 0)


@contextmanager
def _noting_signals() -> Iterator[Callable[[], bool]]:
    """A signal only leaves a note, so it cannot cut a write in two, or the last one short."""
    received: list[int] = []
    # A closed terminal must not leave the store running either. Under nohup, that signal stays ignored.
    numbers = [signal.SIGTERM, signal.SIGINT]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    previous = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _show(decision: "Decision", site: Site, as_json: bool) -> None:
    moment = decision.time.astimezone(site.calendar.zone)
    if as_json:
        print_json(asdict(decision) | {"time": moment.isoformat(timespec="seconds"), "safe": bool(decision.reasons)})
        return
    parts = [f"{moment:%H:%M:%S}"]
    if decision.meter_kw is not None:
        parts.append(f"grid {_flow(decision.meter_kw, 'imports', 'exports')}")
    if decision.power_kw is not None:
        parts.append(f"store {_flow(decision.power_kw, 'discharges', 'charges')}")
    if decision.level_kwh is not None:
        parts.append(f"level {decision.level_kwh:,.1f} kWh")
    parts.append(f"would {_flow(decision.setpoint_kw, 'discharge', 'charge')}" + " (safe)" * bool(decision.reasons))
    say("  ".join(parts))


def _flow(power_kw: float, positive: str, negative: str) -> str:
    """In words, so that a wrong sign stands out."""
    return f"{positive if power_kw >= 0 else negative} {abs(power_kw):,.1f} kW"
