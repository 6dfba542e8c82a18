"""The cycles that the store has run today: by the database up to the controller's start, and by its own count since."""

from dataclasses import dataclass
from datetime import datetime

from parkgrid.scheduler.controller.step import Step
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory, CleanStoredHistory
from parkgrid.scheduler.inputs.cycles import limited_stores
from parkgrid.scheduler.inputs.state import state_at
from parkgrid.scheduler.site.schema import Site


@dataclass(frozen=True)
class PastCycles:
    """As things stood when the present step began."""

    day: int
    taken_kwh: float
    level_kwh: float
    hours_ago: float


def past_cycles(site: Site, name: str, connection: Transaction, now: datetime) -> PastCycles | None:
    if name not in limited_stores(site):
        return None
    store, day, now_s = site.store[name], site.calendar.day_of(now), now.timestamp()
    edges = site.calendar.edges(day)
    start_s = int(edges[edges <= now_s][-1])
    clean = CleanHistory(site, StoredHistory(connection, site.name, now))
    state = state_at(site, CleanStoredHistory(connection, site.name, now, clean=clean), start_s)
    taken_kwh = state.get((name, "cycles"), 0.0) * (store.capacity_kwh - store.min_kwh)
    return PastCycles(day.toordinal(), taken_kwh, state.get((name, "level"), 0.0), (now_s - start_s) / 3600)


class CycleCount:
    def __init__(self) -> None:
        self._day, self._taken_kwh, self._knows_past = 0, 0.0, False

    def add(self, step: Step, taken_kwh: float) -> None:
        if step.day > self._day:
            self._day, self._taken_kwh = step.day, 0.0
        self._taken_kwh += taken_kwh

    def today(self, step: Step, past: PastCycles | None, level_kwh: float) -> float:
        self.add(step, 0.0)
        if past and not self._knows_past and past.day == step.day:
            # The level in the database may be a guess, so its fall is believed only as far as the store can fall.
            most_kwh = -step.level_change_kwh(step.discharge_kw, past.hours_ago)
            since_kwh = min(max(past.level_kwh - level_kwh, 0), most_kwh)
            self._taken_kwh, self._knows_past = max(self._taken_kwh, past.taken_kwh + since_kwh), True
        usable_kwh = step.settings.capacity_kwh - step.settings.min_kwh
        return self._taken_kwh / usable_kwh if usable_kwh else 0.0
