"""From a table's own unit and step to readings in the site's units, with an account of what was done."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.models.profiles import LARGEST
from parkgrid.models.settings import Role
from parkgrid.scheduler.files.counters import Counted, count_energy, restarts_daily
from parkgrid.scheduler.files.energy_doubts import energy_doubts, is_daily_counter
from parkgrid.scheduler.files.intervals import lengths_from_starts
from parkgrid.scheduler.files.raw import RawSeries
from parkgrid.scheduler.files.times.wall_times import usual_length_s
from parkgrid.scheduler.files.units import Unit, parse_unit
from parkgrid.scheduler.series.catalogue import Catalogue, SeriesUse
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.days import Calendar

# As shares of capacity: beyond these a value is no measurement of this plant or store.
_MOST_SHARE, _LEAST_SHARE = 1.5, -0.1
_SENTINELS = (-999.0, -9999.0, -99999.0, -999.9, -9999.9)
# Prices per kWh stay far below this in these currencies, and prices per MWh do not.
_DEAR, _STRONG_CURRENCIES = 10.0, ("EUR", "USD", "GBP", "CHF")


@dataclass(frozen=True)
class ConvertedSeries:
    raw: RawSeries
    readings: Readings
    unit: str
    step_s: int | None
    notes: list[str]
    # In the site's units too, and not among the readings.
    implausible: Readings


def convert(raw: RawSeries, catalogue: Catalogue, is_stream: bool = False) -> ConvertedSeries:
    use, label, notes = catalogue.use(raw.name), catalogue.calendar.label, list(raw.notes)
    default_s = catalogue.calendar.step_seconds if raw.has_clock else 86400
    is_mark = np.isin(raw.values, _SENTINELS) | (np.abs(raw.values) > 1e15)
    values = np.where(is_mark, np.nan, raw.values)
    for moment_s in raw.moment_s[is_mark][:1]:
        raw.set_aside.add("a logger's mark for no value", int(is_mark.sum()), label(moment_s))
    has_value = ~np.isnan(values)
    if use.unit == "kW" and raw.counter is None and is_daily_counter(raw, has_value, is_stream):
        raw = replace(raw, counter=True)
        notes.append("It is read as a counter that starts again each day. If it is none, say --no-counter.")
    unit = _unit(raw, use)
    is_energy = use.unit == "kW" and unit.dimension == "energy"

    if raw.counter:
        counted = _counted(raw.moment_s[has_value], values[has_value], catalogue.calendar)
        for moment_s in counted.glitches_s:
            raw.set_aside.add("the counter dropped out or spiked", 1, label(moment_s))
        if counted.resets_s:
            notes.append(
                f"The counter was reset {len(counted.resets_s)} time(s), first at "
                f"{label(counted.resets_s[0])}; those intervals stay empty."
            )
        readings = Readings.of(counted.start_s, counted.end_s, counted.energy)
        step_s = lengths_from_starts(raw.moment_s, values, None, default_s).step_s
    elif raw.end_s is not None:
        readings = Readings.of(raw.moment_s, raw.end_s, values)[has_value]
        step_s = usual_length_s(raw.end_s - raw.moment_s)
    else:
        if raw.marks_ends and use.role is not Role.LEVEL:
            lengths = lengths_from_starts(-raw.moment_s[::-1], values[::-1], raw.interval_s, default_s)
            readings = Readings.of(raw.moment_s - lengths.seconds[::-1], raw.moment_s, values)[has_value]
        else:
            lengths = lengths_from_starts(raw.moment_s, values, raw.interval_s, default_s)
            readings = Readings.of(raw.moment_s, raw.moment_s + lengths.seconds[: len(values)], values)[has_value]
        step_s = lengths.step_s

    if use.unit == "kW" and not raw.counter:
        notes += energy_doubts(raw, readings, step_s)
    seconds = readings.end_s - readings.start_s
    if unit.per_s and not raw.counter:
        # A day of 23 or 25 hours is still a day.
        seconds = np.where(np.abs(seconds - unit.per_s) < 0.05 * unit.per_s, seconds, unit.per_s)
    factor: Any = unit.factor * (3600 / seconds if is_energy else 1)
    if use.role is Role.LEVEL and unit.dimension == "share":
        factor *= use.capacity or 0
    elif use.role is Role.PRICE and unit.dimension == "energy":
        factor = 1 / unit.factor
    readings = replace(readings, value=readings.value * factor)
    is_wrong = _set_aside_implausible(raw, readings, use, unit, label)
    readings, implausible = readings[~is_wrong], readings[is_wrong]
    if use.role is Role.PRICE and len(readings):
        notes += _price_doubts(raw, readings, catalogue.currency)
    described = (
        unit.text
        + (" (assumed)" if raw.unit is None else "")
        + (", a counter" if raw.counter else " per interval" * (is_energy and not unit.per_s))
    )
    return ConvertedSeries(raw, readings, described, step_s, notes, implausible)


def _counted(moment_s: Integers, values: Floats, calendar: Calendar) -> Counted:
    if not restarts_daily(moment_s, values, rises_a_day=2):
        return count_energy(moment_s, values)
    first, last = (calendar.local(int(moment)).date() for moment in (moment_s[0], moment_s[-1]))
    return count_energy(moment_s, values, calendar.day_starts_s(first, last))


def _unit(raw: RawSeries, use: SeriesUse) -> Unit:
    if use.role is Role.DRIVER:
        if raw.counter:
            raise InputError(
                f'has {raw.origin} for the driver "{raw.name}", which cannot be a counter. Drop --counter.'
            )
        # A forecast learns a driver's scale, so its numbers stay as they are.
        return Unit(raw.unit.text if raw.unit else use.unit, "share", 1.0)
    unit = raw.unit or parse_unit("kWh" if raw.counter else use.unit)
    assert unit is not None, "a series' own unit is a known one"
    if not unit.fits(use.unit):
        raise InputError(
            f'has {raw.origin} in {unit.text}, but series "{raw.name}" is in {use.unit}. Choose another '
            f"--column, or say {raw.cures.any_unit}."
        )
    if raw.counter and (unit.dimension != "energy" or use.unit != "kW"):
        cure = f"Say {raw.cures.unit('kWh')}, or drop --counter." if use.unit == "kW" else "Drop --counter."
        if raw.cures.is_among_others:
            cure += " For only some series, say --counter-for SERIES in its place."
        raise InputError(
            f'has {raw.origin} in {unit.text} for "{raw.name}", but --counter turns energy into power. {cure}'
        )
    return unit


def _set_aside_implausible(
    raw: RawSeries, readings: Readings, use: SeriesUse, unit: Unit, label: Callable[[int], str]
) -> Flags:
    size = np.abs(readings.value)
    is_wrong = size > LARGEST
    if use.capacity:
        is_wrong |= (readings.value > _MOST_SHARE * use.capacity) | (readings.value < _LEAST_SHARE * use.capacity)
    if not is_wrong.any():
        return is_wrong
    first = int(is_wrong.argmax())
    reason = f"implausible: {readings.value[first]:,.9g} {use.unit}"
    cure = "Check the column, its unit and its sign."
    if use.capacity:
        reason += f" against a capacity of {use.capacity:,.9g}"
        for prefix, factor in (("M", 1e3), ("k", 1.0), ("", 1e-3)):
            if 0 < readings.value[first] * factor / unit.factor <= _MOST_SHARE * use.capacity:
                likely = f"{prefix}W" + "h" * (unit.dimension != "power")
                how = "correct it in the cells" if raw.cures.has_units_in_cells else f"say {raw.cures.unit(likely)}"
                reason, cure = f"{reason}; the unit is likely {likely}", f"If so, {how}."
                if factor / unit.factor == 1e-3:
                    key = "capacity_kwh" if use.role is Role.LEVEL else "capacity_kw"
                    cure += f" If the values are right, the site file needs {key} = {1000 * use.capacity:.9g}."
                break
    # If the unit is wrong, the small values are wrong too, though they look fine.
    if is_wrong.sum() >= 3 and is_wrong.sum() > 0.2 * np.count_nonzero(size):
        raise InputError(f"has {is_wrong.sum():,} values in {raw.origin} that would be set aside as {reason}. {cure}")
    raw.set_aside.add(reason, int(is_wrong.sum()), label(readings.start_s[first]))
    return is_wrong


def _price_doubts(raw: RawSeries, readings: Readings, currency: str) -> Iterator[str]:
    usual = float(np.median(np.abs(readings.value)))
    if raw.unit is None and usual > _DEAR and currency in _STRONG_CURRENCIES:
        yield (
            f"A usual price of {usual:g} {currency} per kWh is very high. If it is per MWh, import again with "
            f"{raw.cures.unit(f'{currency}/MWh')} to correct it."
        )
    stated = re.match(r"([A-Za-z]{3})\s*/", raw.unit.text) if raw.unit else None
    if stated and stated[1].upper() not in (currency.upper(), "CTS", "ORE"):
        yield f"The prices are in {stated[1].upper()} and the site's in {currency}. Nothing was converted."
