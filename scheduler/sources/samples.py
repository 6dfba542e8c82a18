"""A series that arrives a few samples at a time, each understood in the light of those before it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.options import Quantity
from parkgrid.scheduler.files.units import parse_unit
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.sources.parts import rows_of

if TYPE_CHECKING:
    from parkgrid.scheduler.files.table import RawSeries

_REMEMBERED = 24
# After a longer silence, what came before says nothing of the pace, and a counter's rise has no shape.
_LONGEST_SILENCE_S = 86400
_SHORTEST_HOLD_S, _SLOWEST_PACE_S = 60, 4500
# So many bad samples, at once or in a row, are no glitch but a wrong setting.
MANY = 12


@dataclass(frozen=True)
class Understood:
    readings: Readings
    # How many of the new samples were set aside, and why.
    set_aside: int = 0
    reason: str = ""
    notes: tuple[str, ...] = ()
    implausible: Readings = field(default_factory=lambda: Readings.joined([]))


@dataclass
class RecentSamples:
    """Kept in a mark between pulls."""

    # The samples mean nothing under other settings.
    settings: str
    samples: list[tuple[int, float]] = field(default_factory=list)
    # When each sender last had a sample.
    senders_s: dict[str, int] = field(default_factory=dict)
    # How many samples in a row were of no use, and what is wrong with the series.
    misses: int = 0
    fault: str = ""
    # Whether the values have fallen as no counter's do. A few of them may well rise like one, as on a sunny morning.
    has_fallen: bool = False

    @classmethod
    def from_mark(cls, mark: str | None, quantity: Quantity) -> "RecentSamples":
        fresh = cls(quantity.model_dump_json(exclude_defaults=True))
        stored = cls(**json.loads(mark)) if mark else fresh
        return stored if stored.settings == fresh.settings else fresh

    def as_mark(self) -> str:
        return json.dumps(asdict(self))

    def add(
        self, name: str, new: Mapping[int, float], quantity: Quantity, step_s: int | None, catalogue: Catalogue
    ) -> Understood:
        """Raises `InputError` if the series as a whole cannot be used."""
        from parkgrid.scheduler.files.table import RawSeries

        first_s, last_s = min(new), max(new)
        known = {moment_s: value for moment_s, value in self.samples if moment_s >= first_s - _LONGEST_SILENCE_S}
        samples = sorted({**known, **new}.items())
        self.samples = [sample for sample in samples if sample[0] <= last_s][-_REMEMBERED:]
        moment_s, values = np.array([moment for moment, _ in samples]), np.array([value for _, value in samples])
        unit = parse_unit(quantity.unit or "")
        is_energy = bool(unit and unit.dimension == "energy" and catalogue.use(name).unit == "kW")
        step_s = step_s or _pace_s(moment_s, is_energy and not quantity.counter)
        if step_s is None:
            return Understood(Readings.joined([]))
        self.has_fallen |= bool((np.diff(values[values > 0]) < 0).sum() >= max(3, len(values) // 4))
        counter = False if quantity.counter is None and self.has_fallen else quantity.counter
        raw = RawSeries(name, "its messages", moment_s, values, unit, counter, interval_s=step_s)
        readings, implausible, notes = _converted(raw, list(new), catalogue)
        unused = _without_reading(raw, readings, list(new)) if raw.set_aside.reasons else 0
        # The sample before the new ones lasts until them, which is only known now.
        before_s = moment_s[moment_s < first_s].max(initial=0)
        readings, implausible = (found[found.end_s > before_s] for found in (readings, implausible))
        return Understood(readings, unused, next(iter(raw.set_aside.reasons), ""), notes, implausible)


def _pace_s(moment_s: Integers, is_energy: bool) -> int | None:
    """How long a sample lasts. Energy is power only over a known time, so a first sample of it waits for the next."""
    gaps_s = np.diff(moment_s)
    if is_energy:
        return int(np.quantile(gaps_s, 0.5, method="lower")) if len(gaps_s) else None
    gaps_s = gaps_s[gaps_s <= _SLOWEST_PACE_S]
    return max(int(np.quantile(gaps_s, 0.75, method="lower")) if len(gaps_s) else 0, _SHORTEST_HOLD_S)


def _without_reading(raw: "RawSeries", readings: Readings, moments_s: "Integers | list[int]") -> int:
    if raw.counter:
        return int(np.isin(moments_s, [raw.moment_s[0], *readings.end_s], invert=True).sum())
    return int(np.isin(moments_s, readings.start_s, invert=True).sum())


def _converted(raw: "RawSeries", new_s: list[int], catalogue: Catalogue) -> tuple[Readings, Readings, tuple[str, ...]]:
    """The readings, the implausible ones, and the notes."""
    from parkgrid.scheduler.files.conversion import convert

    try:
        converted = convert(raw, catalogue, is_stream=True)
        return converted.readings, converted.implausible, tuple(converted.notes)
    except InputError:
        # Three implausible values among a few refuse a file. Here chance decides what comes together, so each is
        # judged on its own, with the next to give it its length.
        pairs = [
            convert(rows_of(raw, slice(row, row + 2)), catalogue, is_stream=True) for row in range(len(raw.values))
        ]
        readings, implausible = (
            Readings.joined([own[own.start_s == start_s] for own, start_s in zip(parts, raw.moment_s, strict=True)])
            for parts in ([pair.readings for pair in pairs], [pair.implausible for pair in pairs])
        )
        unused = _without_reading(raw, readings, new_s)
        if not raw.set_aside.reasons or (unused >= MANY and unused > 0.2 * len(new_s)):
            raise
        return readings, implausible, ()
