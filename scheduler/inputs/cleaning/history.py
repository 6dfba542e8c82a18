"""The history that everything reads through. The raw readings stay as they came."""

from dataclasses import dataclass, field, replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.settings import Role
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.cleaning.clipping import is_clipped
from parkgrid.scheduler.inputs.cleaning.curtailment import Balance, is_held_back
from parkgrid.scheduler.inputs.cleaning.faults import needs_past, power_faults
from parkgrid.scheduler.inputs.cleaning.flexible_loads import flexible_intake_kw
from parkgrid.scheduler.inputs.cleaning.levels import level_faults
from parkgrid.scheduler.inputs.cleaning.own_actions import moved_kw
from parkgrid.scheduler.inputs.cleaning.power import PAST_DAYS, STUCK_S
from parkgrid.scheduler.inputs.cleaning.prices import held_prices
from parkgrid.scheduler.inputs.cleaning.sums import with_sum
from parkgrid.scheduler.inputs.values import is_at_cap, read_means
from parkgrid.scheduler.series.findings import Finding, Reason
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site

_DAY_S = 86400
# How many days before and after a reading its verdict can depend on.
_CONTEXT_DAYS = {Role.MEASURED: (PAST_DAYS + 1, 1), Role.LEVEL: (1, 1), Role.PRICE: (2, 2)}
# A meter that has shown one value for longer than this is believed.
_LONGEST_STUCK_DAYS = 60
# A span this long before the checked one is checked alone, without all that lies between them.
_FAR_DAYS = PAST_DAYS + 1
_NOTHING_KW = 1e-6


@dataclass(frozen=True)
class CleanHistory:
    """Valid while the raw history stays as it is. It sees no more than that does, so never beyond its moment."""

    site: Site
    raw: History
    # Of all that was read so far. A later finding replaces an earlier one within its span.
    findings: list[Finding] = field(default_factory=list, init=False, repr=False, compare=False)
    # By series: the span that was checked, and what is left of it.
    _checked: dict[str, tuple[int, int, Readings]] = field(default_factory=dict, init=False, repr=False, compare=False)
    _balances: dict[bytes, Balance] = field(default_factory=dict, init=False, repr=False, compare=False)

    def readings(self, name: str, start_s: int, end_s: int) -> Readings:
        use = self.site.catalogue.series.get(name)
        if use is None or use.role not in _CONTEXT_DAYS:
            return with_sum(self.site, self.raw, self.readings, name, start_s, end_s)
        first_s, last_s, found = self._checked.get(name, (start_s, end_s, None))
        if found is not None and end_s < first_s - _FAR_DAYS * _DAY_S:
            found = self._check(name, use.role, start_s - _DAY_S, end_s + _DAY_S)
        elif found is None or start_s < first_s or end_s > last_s:
            # Most callers come back for a little more on either side.
            first_s, last_s = min(start_s - _DAY_S, first_s), max(end_s + _DAY_S, last_s)
            found = self._check(name, use.role, first_s, last_s)
            self._checked[name] = (first_s, last_s, found)
        return found[(found.end_s > start_s) & (found.start_s < end_s)]

    def caps_kw(self, plant: str, edges: Integers) -> Floats:
        settings = self.site.renewable.get(plant)
        if settings is None or settings.measured is None:
            return self.raw.caps_kw(plant, edges)
        if self.site.is_uncontrolled(settings.measured):
            return np.full(len(edges) - 1, np.nan)
        caps_kw, read_kw = self.raw.caps_kw(plant, edges), read_means(self, settings.measured, edges)
        is_held = is_held_back(self.site, self.raw, self, plant, edges, ~np.isnan(caps_kw), self._balance)
        caps_kw = np.where(is_held, read_kw, caps_kw)
        caps_kw = np.where(is_clipped(self.site, self.raw, self, plant, edges), read_kw, caps_kw)
        is_capped = is_at_cap(read_kw, caps_kw, settings.capacity_kw)
        self.note_steps(settings.measured, Reason.CURTAILED, edges, is_capped, read_kw, read_kw)
        return caps_kw

    def moved_kw(self, carrier: str, edges: Integers) -> Floats:
        name = self.site.demand[carrier].measured if carrier in self.site.demand else None
        flexible_kw = flexible_intake_kw(self.site, self.raw, self, carrier, edges)
        if name is None or self.site.is_uncontrolled(name):
            return flexible_kw
        read_kw = read_means(self, name, edges)
        found_kw = moved_kw(self.site, self.raw, self, carrier, edges, read_kw - flexible_kw)
        is_moved = (np.abs(found_kw) > _NOTHING_KW) & ~np.isnan(read_kw)
        self.note_steps(name, Reason.OWN_ACTION, edges, is_moved, read_kw, read_kw - found_kw - flexible_kw)
        return found_kw + flexible_kw

    def note_steps(
        self, name: str, reason: Reason, edges: Integers, applies: Flags, read: Floats, used: Floats
    ) -> None:
        steps = Readings.of(edges[:-1], edges[1:], read)[applies]
        self.findings.append(Finding(name, reason, int(edges[0]), int(edges[-1]), steps, used[applies]))

    def _balance(self, edges: Integers) -> Balance:
        if (key := edges.tobytes()) not in self._balances:
            self._balances[key] = Balance.of(self.site, self.raw, self, edges)
        return self._balances[key]

    def _check(self, name: str, role: Role, start_s: int, end_s: int) -> Readings:
        def read(days_before: int, days_after: int) -> Readings:
            span = start_s - days_before * _DAY_S, end_s + days_after * _DAY_S
            return with_sum(self.site, self.raw, self.readings, name, *span).visible()

        def note(reason: Reason, readings: Readings, used: Floats) -> None:
            is_inside = (readings.start_s >= start_s) & (readings.start_s < end_s)
            self.findings.append(Finding(name, reason, start_s, end_s, readings[is_inside], used[is_inside]))

        days_before, days_after = _CONTEXT_DAYS[role]
        if role is Role.MEASURED and not needs_past(self.site, name, lambda: read(1, days_after)):
            days_before = 1
        found = read(days_before, days_after)
        if role is Role.PRICE:
            held = held_prices(self.site, found)
            note(Reason.HELD, replace(held, value=held.value * np.nan), held.value)
            return Readings.joined([found, held]).visible() if len(held) else found
        if role is Role.LEVEL:
            stores = [store for store in self.site.store.values() if store.measured == name]
            faults = level_faults(stores[0], found) if stores else {}
        else:
            lately = found.value[(found.end_s > start_s - STUCK_S) & (found.start_s <= start_s)]
            if len(lately) > 1 and lately[0] and (lately == lately[0]).all():
                # Whether it is stuck depends on how it behaved before it stopped.
                found = read(days_before + _LONGEST_STUCK_DAYS, days_after)
            faults = power_faults(self.site, self.raw, name, found)
        is_kept = np.ones(len(found), dtype=bool)
        for reason, applies in faults.items():
            note(reason, found[applies], found.value[applies] * (np.nan if reason.sets_aside else 1))
            is_kept &= ~(applies & reason.sets_aside)
        return found[is_kept]


@dataclass(frozen=True, kw_only=True)
class CleanStoredHistory(StoredHistory):
    """The clean view of a database, for a job that also needs its schedules."""

    clean: CleanHistory

    def readings(self, name: str, start_s: int, end_s: int) -> Readings:
        return self.clean.readings(name, start_s, end_s)

    def caps_kw(self, plant: str, edges: Integers) -> Floats:
        return self.clean.caps_kw(plant, edges)

    def moved_kw(self, carrier: str, edges: Integers) -> Floats:
        return self.clean.moved_kw(carrier, edges)


def cleaned(site: Site, history: History) -> CleanHistory:
    """The history's clean view, which is made only if it has none."""
    if isinstance(history, CleanStoredHistory):
        return history.clean
    return history if isinstance(history, CleanHistory) else CleanHistory(site, history)
