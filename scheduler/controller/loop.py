"""Keeps the controller's pace, with the schedule read beside it so that a slow database never holds it up."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from parkgrid.models.errors import cause_of
from parkgrid.scheduler.controller.controller import Controller, Decision
from parkgrid.scheduler.controller.notices import Notices
from parkgrid.scheduler.controller.timetable import Timetable
from parkgrid.scheduler.site.following import rated_kw
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import Clock
from parkgrid.scheduler.times.durations import duration_seconds

REFRESH_S = 5
# For a database that hangs. The controller then starts without a schedule, at the safe value.
_FIRST_READ_S = 20
_LOOK_FOR_STOP_S = 0.1


class Refresher:
    def __init__(
        self, site: Site, reread: Callable[[], tuple[Site, str | None]], timetable: Timetable, clock: Clock
    ) -> None:
        """`reread` gives the last good site file, and why the present one is refused, if it is."""
        self._first = self._site = site
        self._reread, self._timetable, self._clock = reread, timetable, clock
        self._notices = Notices(site.name)

    def refresh(self) -> None:
        faults = {}
        try:
            site, problem = self._reread()
            if problem:
                faults["site file"] = f"The site file is refused, so the last good one stays. {problem}"
            elif _wiring_of(site) != _wiring_of(self._first):
                faults["site file"] = "[follow], control.kind or the store's size has changed. Restart to use that."
            # Outages and lower limits count at once, even beside a change that must wait.
            if site.follow and self._first.follow and _store_of(site) == _store_of(self._first):
                self._site = site.model_copy(update={"control": self._first.control})
            self._timetable.refresh(self._site, self._clock())
        # Whatever it is, the thread must live to try again.
        except Exception as error:
            faults["database"] = f"The schedule cannot be read, so the last one stays. {cause_of(error)}"
        self._notices.report(faults)

    @contextmanager
    def in_background(self) -> Iterator[None]:
        has_tried, is_over = threading.Event(), threading.Event()

        def keep_fresh() -> None:
            while not is_over.is_set():
                self.refresh()
                has_tried.set()
                is_over.wait(REFRESH_S)

        thread = threading.Thread(target=keep_fresh, name="schedule", daemon=True)
        thread.start()
        try:
            has_tried.wait(_FIRST_READ_S)
            yield
        finally:
            is_over.set()
            thread.join(1)


def _store_of(site: Site) -> str | None:
    return site.follow.store_name(site) if site.follow else None


def _wiring_of(site: Site) -> tuple[object, ...]:
    """What the controller takes from the site file only when it starts."""
    name = _store_of(site)
    return site.follow, site.control, name, name and (site.store[name].capacity_kwh, rated_kw(site.store[name]))


def passes(
    controller: Controller,
    is_stopped: Callable[[], bool],
    monotonic: Callable[[], float],
    sleep: Callable[[float], None],
) -> Iterator[Decision]:
    every_s, due_s = duration_seconds(controller.settings.every), monotonic()
    while not is_stopped():
        yield controller.run_pass()
        # A pass that was late is not made up for.
        due_s = max(due_s + every_s, monotonic())
        while not is_stopped() and (left_s := due_s - monotonic()) > 0:
            sleep(min(left_s, _LOOK_FOR_STOP_S))


def introduce(site: Site, writes: bool) -> None:
    """Says what is about to happen, and what about the setup is unwise."""
    assert site.follow is not None
    notices, store = Notices(site.name), site.follow.store_name(site)
    notices.say(
        f"Controlling store {store}. The safe value is {site.follow.safe_kw:g} kW."
        if writes
        else f"Nothing is written to store {store}. Add --write to control it."
    )
    if not site.control.runs_rule:
        notices.say(
            'control.kind is "setpoints", so the store holds each planned power whatever the meter shows. '
            'To follow the meter, set kind = "rule" under [control]; plans then count on that.',
            logging.WARNING,
        )
    if not ((site.store[store].grid_charging and site.store[store].grid_discharging) or site.follow.generation):
        notices.say(
            f"Without follow.generation, store {store} sees only what passes the grid meter. Where it is kept off the "
            "grid, it charges only from a surplus and discharges only against an import. Plans may count on more.",
            logging.WARNING,
        )
    if writes and not site.follow.watchdog and not site.follow.setpoint.topic:
        notices.say(
            "Without follow.watchdog the store keeps its last setpoint if this process is killed or cut off, "
            "unless it has a timeout of its own.",
            logging.WARNING,
        )
    if writes and site.site.simulated:
        notices.say("site.simulated is set, so the plans are not made for a real store.", logging.WARNING)
