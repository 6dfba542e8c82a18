"""One pass of the controller: read, decide and write."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime

from parkgrid.models.errors import OperationError, ParkgridError
from parkgrid.scheduler.controller.checks import DeliveryCheck
from parkgrid.scheduler.controller.cycle_count import CycleCount
from parkgrid.scheduler.controller.gauges import Gauges
from parkgrid.scheduler.controller.net_load import NetLoad, Sample
from parkgrid.scheduler.controller.notices import Notices
from parkgrid.scheduler.controller.step import Step
from parkgrid.scheduler.controller.timetable import Timetable
from parkgrid.scheduler.controller.wiring import Wiring
from parkgrid.scheduler.site.following import inverter_of, rated_kw
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import Clock
from parkgrid.scheduler.times.durations import duration_seconds

_LAST_COUNT, _TRIES_AT_THE_END = 255, 3
_OPPOSED = (
    "The store did the opposite of its setpoint. Correct `positive` in follow.setpoint or follow.power, and restart."
)
_MISSED = "The store does not give its setpoint. Check that it takes external control, its limits, scale and unit."


@dataclass(frozen=True)
class Decision:
    """Import and discharge are positive. A reading that is stale, or not set up, is None."""

    time: datetime
    setpoint_kw: float
    # Why the setpoint is the safe value, if it is.
    reasons: list[str]
    written: bool
    meter_kw: float | None
    power_kw: float | None
    level_kwh: float | None


class Controller:
    def __init__(
        self, site: Site, timetable: Timetable, clock: Clock, monotonic: Callable[[], float], writes: bool
    ) -> None:
        """`clock` finds the step. Ages go by `monotonic`, so that setting the clock makes nothing fresh or stale."""
        assert site.follow is not None
        settings = self.settings = site.follow
        self._timetable, self._clock, self._monotonic, self._writes = timetable, clock, monotonic, writes
        store, settle_s = site.store[settings.store_name(site)], duration_seconds(settings.settle)
        # A setpoint acts until the next has taken hold, so the level must bear it for at least that long.
        self._shortest_hours = (settle_s + duration_seconds(settings.every)) / 3600
        self.wiring = Wiring(settings, site.calendar.zone, writes)
        inverter = inverter_of(site, settings.store_name(site))
        plants_kw = sum(site.renewable[plant].capacity_kw for plant in inverter[1].renewables) if inverter else 0.0
        self._gauges = Gauges(settings, max(rated_kw(store)), store.capacity_kwh, plants_kw)
        self._net_load = NetLoad(settle_s)
        self._delivery = DeliveryCheck(settle_s, max(rated_kw(store)))
        self._cycles, self._notices = CycleCount(), Notices(site.name)
        self._level = Sample(-math.inf, math.nan)
        self._written_kw: float | None = None
        self._is_opposed = self._was_safe = False
        self._count = 0

    def run_pass(self) -> Decision:
        heard = self.wiring.read(self._clock())
        now, now_s = self._clock(), self._monotonic()
        step = self._timetable.at(now.timestamp())
        new = self._gauges.take(heard, now_s, step)
        meter, power, level = (self._gauges.fresh(key, now_s) for key in ("meter", "power", "level"))
        if not meter or not power:
            # It may have come from the very reading that went bad, so it must not be where the next one starts.
            self._net_load.kw = None
        elif new & {"meter", "power"}:
            self._net_load.update(meter, power)
        self._move_level(level if "level" in new else None, power, step, now_s)
        faults = self._check_delivery(power, now_s)
        reasons = self._gauges.staleness(now_s) | self._schedule_faults(step)
        if "generation" in reasons:
            # Without it the store takes only a surplus, which is safe.
            faults["generation"] = reasons.pop("generation")
        if self._is_opposed:
            reasons["sign"] = _OPPOSED

        if reasons or step is None:
            setpoint_kw = self._safe_kw(step)
        else:
            hours_left = max((step.end_s - now.timestamp()) / 3600, self._shortest_hours)
            cycles = self._cycles.today(step, self._timetable.past_cycles, self._level.value)
            generation = self._gauges.fresh("generation", now_s)
            generation_kw = max(generation.value, 0) if generation else 0.0
            if step.hybrid and (plants := self._gauges.fresh("renewables", now_s)):
                step = replace(step, hybrid=step.hybrid.as_read(plants.value, power.value if power else 0.0))
            setpoint_kw = step.power_kw(self._net_load.kw or 0.0, self._level.value, hours_left, cycles, generation_kw)
        if self._writes:
            faults |= self._write(setpoint_kw)

        self._notices.report(reasons | faults)
        if bool(reasons) != self._was_safe:
            self._notices.say(f"Going to the safe value, {setpoint_kw:g} kW." if reasons else "Following again.")
        self._was_safe = bool(reasons)
        readings = (sample.value if sample else None for sample in (meter, power, level))
        return Decision(now, setpoint_kw, list(reasons.values()), self._written_kw is not None, *readings)

    def close(self) -> None:
        """Leaves the store at the safe value, and raises if it cannot."""
        try:
            if self._writes:
                self._leave_safe()
        finally:
            self.wiring.close()

    def _leave_safe(self) -> None:
        safe_kw, point = self._safe_kw(self._timetable.at(self._clock().timestamp())), self.settings.setpoint
        for _ in range(_TRIES_AT_THE_END):
            try:
                self.wiring.write(point, safe_kw / point.kw_per_unit)
            except ParkgridError as error:
                cause = str(error)
            else:
                self._notices.say(f"Stopped, with the store at the safe value, {safe_kw:g} kW.")
                return
        raise OperationError(f"The safe value could not be written, so the store may still be running. {cause}")

    def _move_level(self, new: Sample | None, power: Sample | None, step: Step | None, now_s: float) -> None:
        """Between readings it is worked out, or a slow or lost level would let the store run past its limits."""
        power_kw = power.value if power else self._written_kw
        if step and step.has_limits and power_kw and math.isfinite(self._level.at_s):
            self._cycles.add(step, -step.level_change_kwh(max(power_kw, 0), (now_s - self._level.at_s) / 3600))
        self._level = new or self._level
        if step and step.has_limits and power_kw and math.isfinite(self._level.at_s):
            change_kwh = step.level_change_kwh(power_kw, (now_s - self._level.at_s) / 3600)
        else:
            change_kwh = 0.0
        self._level = Sample(now_s, self._level.value + change_kwh)

    def _check_delivery(self, power: Sample | None, now_s: float) -> dict[str, str]:
        if power is None or self._written_kw is None:
            self._delivery.pause()
            return {}
        verdict = self._delivery.verdict(now_s, self._written_kw, power.value)
        # It stays: at the safe value a wrong sign no longer shows.
        self._is_opposed |= verdict == "opposes"
        return {"store's power": _MISSED} if verdict == "misses" else {}

    def _schedule_faults(self, step: Step | None) -> dict[str, str]:
        if step is None or not step.has_setpoint:
            return {
                "schedule": f"No schedule for the store covers this moment in {self._timetable.database}. "
                "Check that `parkgrid run` runs, and on this database."
            }
        if not step.has_limits:
            return {"schedule": "A series that limits the store or the grid has no value now. Check its source."}
        return {}

    def _safe_kw(self, step: Step | None) -> float:
        """Within the store's limits, as far as they are known."""
        safe_kw = self.settings.safe_kw
        if step is None or not step.has_limits:
            return safe_kw
        most_in_kw, most_out_kw = step.charge_kw, step.discharge_kw
        if not math.isnan(self._level.value):
            most_in_kw, most_out_kw = step.room_kw(self._level.value, self._shortest_hours)
        return min(max(safe_kw, -most_in_kw), most_out_kw) + 0.0

    def _write(self, setpoint_kw: float) -> dict[str, str]:
        setpoint, watchdog = self.settings.setpoint, self.settings.watchdog
        # A write that is not confirmed may have arrived all the same.
        self._net_load.note_setpoint(Sample(self._monotonic(), setpoint_kw))
        self._written_kw = None
        try:
            self.wiring.write(setpoint, setpoint_kw / setpoint.kw_per_unit)
            self._written_kw = setpoint_kw
            # Only now: a store that misses its setpoints must not be told that all is well.
            if watchdog:
                self._count = self._count % _LAST_COUNT + 1
                self.wiring.write(watchdog, self._count if watchdog.value is None else watchdog.value)
        except ParkgridError as error:
            key = "setpoint" if self._written_kw is None else "watchdog"
            return {key: f"follow.{key} cannot be written. {error}"}
        return {}
