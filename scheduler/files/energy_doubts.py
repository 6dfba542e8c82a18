"""Power, energy for each interval, or a counter: what a column's words and shape say where no flag does."""

import re

import numpy as np

from parkgrid.models.arrays import Flags
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.counters import looks_like_counter, only_rises, restarts_daily
from parkgrid.scheduler.files.names import plain_name
from parkgrid.scheduler.files.raw import RawSeries
from parkgrid.scheduler.files.unit_labels import speaks_of_power
from parkgrid.scheduler.series.readings import Readings

_DAILY = re.compile(r"today|daily|\be ?day|day ?(energy|yield)|heute|tages|aujourd|vandaag|\bhoy|oggi|[当今]日|日累计")
_COUNTER = re.compile(r"[ck]umul|counter|meter reading|z(ä|ae)hlerstand|meterstand|lifetime|累计")
_ENERGY = re.compile(r"(?<![a-z])([eé]nerg(y|ie|ia|ía)|(wirk)?arbeit|yield|ertrag)(?![a-z])")
_USE = re.compile(r"consumption|usage|verbrauch|consommation|verbruik|consumo|电量")


def is_daily_counter(raw: RawSeries, has_value: Flags, is_stream: bool) -> bool:
    """Only if its name, unit and shape all say so. Whatever else may be a counter is refused."""
    moment_s, values, wording = raw.moment_s[has_value], raw.values[has_value], plain_name(raw.wording)
    is_energy = raw.unit is not None and raw.unit.dimension == "energy"
    is_daily = bool(_DAILY.search(wording)) and raw.has_clock
    is_named = is_daily or bool(_COUNTER.search(wording))
    if not is_energy and not (is_named and raw.unit is None):
        return False
    is_sawtooth = restarts_daily(moment_s, values, rises_a_day=2 if is_named else 4)
    # A stream shows another part each time, and must not be read now one way and now the other.
    if is_sawtooth and is_energy and is_daily and not is_stream:
        return True
    if is_sawtooth or looks_like_counter(moment_s, values) or (is_named and only_rises(values, 2)):
        shape = "energy that rises and starts again" if is_sawtooth else "only rising energy"
        raise InputError(f"has {shape} in {raw.origin}, as a counter would. Say {raw.cures.counter}, or --no-counter.")
    return False


def energy_doubts(raw: RawSeries, readings: Readings, step_s: int | None) -> list[str]:
    """Notes on values that are read as no counter. Refuses energy without a unit, unless each value is an hour's."""
    if raw.unit is not None:
        is_rising = raw.unit.dimension == "energy" and raw.counter is None and only_rises(readings.value, 5)
        return [f"The energy only rises. If it is a counter's, say {raw.cures.counter}."] * is_rising
    wording = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", raw.wording))
    is_same_either_way = step_s == 3600 or not np.any(readings.value)
    if is_same_either_way or wording == plain_name(raw.name) or speaks_of_power(wording) or "load" in wording.split():
        return []
    if _ENERGY.search(wording):
        raise InputError(
            f"has {raw.origin} without a unit, and its name speaks of energy. Say {raw.cures.unit('kWh')} for the "
            f"energy of each interval, or {raw.cures.unit('kW')} for power."
        )
    return [f"If it is the energy of each interval, say {raw.cures.unit('kWh')}."] * bool(_USE.search(wording))
