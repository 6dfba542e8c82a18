"""The latest believable reading of each point, and whether each is stale."""

from parkgrid.scheduler.controller.checks import MeterCheck
from parkgrid.scheduler.controller.net_load import Sample
from parkgrid.scheduler.controller.step import Step
from parkgrid.scheduler.controller.wiring import Heard
from parkgrid.scheduler.site.following import FollowSettings, PowerPoint
from parkgrid.scheduler.times.durations import duration_seconds

# As shares of the equipment's size: beyond these a number is no measurement of it.
_LEAST_LEVEL, _MOST_LEVEL, _MOST_POWER, _MOST_EXCHANGE = -0.1, 1.5, 1.5, 3.0
_FROZEN = "It shows the very same value although the store has moved. Check the meter and its gateway."


class Gauges:
    """In kW and kWh, with import and discharge positive."""

    def __init__(self, settings: FollowSettings, rated_kw: float, capacity_kwh: float, plants_kw: float) -> None:
        """`plants_kw` is the capacity of the plants that share the store's inverter."""
        self._plants_kw = plants_kw
        self._settings, self._rated_kw, self._capacity_kwh = settings, rated_kw, capacity_kwh
        self._factors = {"level": settings.level.kwh_per_unit(capacity_kwh)}
        for key, point in settings.points.items():
            if key != "setpoint" and isinstance(point, PowerPoint):
                self._factors[key] = point.kw_per_unit
        self._meter_check = MeterCheck(duration_seconds(settings.settle), rated_kw)
        self._connection_kw = 0.0
        self._latest: dict[str, Sample] = {}
        self._faults: dict[str, str] = {}

    def take(self, heard: Heard, now_s: float, step: Step | None) -> set[str]:
        """Returns the keys that have a new reading."""
        if step and step.has_limits:
            self._connection_kw = max(self._connection_kw, step.connection.import_max_kw, step.connection.export_max_kw)
        self._faults |= heard.faults
        new = set()
        # The meter comes last, since the store's power is the judge of it.
        for key in sorted(heard.values, key=lambda key: key == "meter"):
            value, age_s = heard.values[key]
            sample = Sample(now_s - age_s, value * self._factors[key] + 0.0)
            if fault := self._doubt(key, sample, age_s):
                self._faults[key] = fault
            else:
                self._latest[key] = sample
                self._faults.pop(key, None)
                new.add(key)
        return new

    def fresh(self, key: str, now_s: float) -> Sample | None:
        sample = self._latest.get(key)
        return sample if sample and now_s - sample.at_s <= self._max_age_s(key) else None

    def staleness(self, now_s: float) -> dict[str, str]:
        """For each stale point, why."""
        return {
            key: f"follow.{key} is stale. {self._faults.get(key, 'No new value has come. Check its sender.')}"
            for key in self._factors
            if not self.fresh(key, now_s)
        }

    def _max_age_s(self, key: str) -> int:
        return duration_seconds(self._settings.level_max_age if key == "level" else self._settings.meter_max_age)

    def _doubt(self, key: str, sample: Sample, age_s: float) -> str | None:
        if age_s > self._max_age_s(key):
            return f"Its message is dated {age_s:,.0f} s ago. Check the sender and its clock."
        if key == "level":
            is_possible = _LEAST_LEVEL * self._capacity_kwh <= sample.value <= _MOST_LEVEL * self._capacity_kwh
        elif key == "power":
            is_possible = abs(sample.value) <= _MOST_POWER * self._rated_kw
        elif key == "renewables":
            is_possible = _LEAST_LEVEL * self._plants_kw <= sample.value <= _MOST_POWER * self._plants_kw
        else:
            most_kw = _MOST_EXCHANGE * (self._connection_kw + self._rated_kw)
            is_possible = not self._connection_kw or abs(sample.value) <= most_kw
        if not is_possible:
            unit = "kWh" if key == "level" else "kW"
            return f"It reads {sample.value:,.6g} {unit}, which cannot be. Check type, word_order, scale and unit."
        power, plants = self.fresh("power", sample.at_s), self.fresh("renewables", sample.at_s)
        if key != "meter" or not power:
            return None
        # What a store takes from clipped plants never reaches the meter.
        return None if self._meter_check.believes(sample, power.value + (plants.value if plants else 0)) else _FROZEN
