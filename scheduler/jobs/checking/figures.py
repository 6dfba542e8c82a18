"""The numbers whose units are judged, and cures that can be typed as they stand."""

import json
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.profiles import Profile
from parkgrid.scheduler.files.options import TableOptions
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site

# A day with fewer readings may hold nothing but a glitch.
_LEAST_SECONDS_A_DAY = 3 * 3600


@dataclass(frozen=True)
class DailySizes:
    """A series without its signs and zeros. It is judged by the day, since a feed can change its unit midway."""

    days: list[date]
    # A median, which a few wild readings do not move.
    usual: Floats
    highest: Floats
    only_rises: bool

    @classmethod
    def of(cls, site: Site, readings: Readings) -> "DailySizes | None":
        readings = readings.visible()
        readings = readings[readings.value != 0]
        if not len(readings):
            return None
        first, last = (site.calendar.local(int(start_s)).date() for start_s in readings.start_s[[0, -1]])
        cuts = np.searchsorted(readings.start_s, site.calendar.day_starts_s(first, last))
        by_day = {
            date.fromordinal(first.toordinal() + offset): readings[cuts[offset] : cuts[offset + 1]]
            for offset in np.flatnonzero(np.diff(cuts)).tolist()
        }
        full = {day: part for day, part in by_day.items() if (part.end_s - part.start_s).sum() >= _LEAST_SECONDS_A_DAY}
        sizes = {day: np.abs(part.value) for day, part in (full or by_day).items()}
        changes = np.diff(readings.value)
        return cls(
            list(sizes),
            np.array([np.median(size) for size in sizes.values()]),
            np.array([size.max() for size in sizes.values()]),
            only_rises=bool((changes >= 0).all() and (changes > 0).sum() >= 24),
        )

    @property
    def top(self) -> float:
        """What the series reaches, but for the odd day with a glitch."""
        return float(np.quantile(self.highest, 0.9, method="lower"))

    def when(self, is_odd: Flags) -> str:
        odd = [day for day, flag in zip(self.days, is_odd, strict=True) if flag]
        if is_odd.all():
            return ""
        return f" on {odd[0]}" if len(odd) == 1 else f" on {len(odd)} days from {odd[0]} to {odd[-1]}"


@dataclass(frozen=True)
class Figures:
    site: Site
    # The readings as they came. Cleaning would set aside the very ones that show a wrong unit.
    sizes: Mapping[str, DailySizes]
    # The source that offers each series.
    sources: Mapping[str, str]
    # What an import needs for its corrections to be known at the time that is being checked.
    import_flags: str = ""

    def unit_cure(self, name: str, unit: str, is_odd: Flags | None = None) -> str:
        # The flag would convert the days that are right too.
        what = "it" if is_odd is None or is_odd.all() else "only those days"
        cure = f"import {what} again with --unit {shlex.quote(f'{name}={unit}')}{self.import_flags}"
        if name not in self.sources:
            return cure
        source = self.site.source[self.sources[name]]
        if isinstance(source, TableOptions) and not source.series:
            # A key for one series would stop the source from reading the others.
            return f'{cure}, and head its column "{name} [{unit}]" in source {self.sources[name]}'
        if isinstance(tables := getattr(source, "series", None), dict) and name in tables:
            return f'{cure}, and write source.{self.sources[name]}.series.{name}.unit = "{unit}"'
        return cure

    def series_of(self, profile: Profile) -> Iterator[tuple[str, float, DailySizes]]:
        """Each series of the profile that has values, with the factor that it is taken by. A sum gives its terms."""
        for term in _terms(profile):
            if isinstance(term, tuple):
                yield from self._stored_in(*term)

    def top_of(self, profile: Profile) -> float:
        """What its series reach together. One small term says nothing about its unit."""
        return sum(factor * sizes.top for _, factor, sizes in self.series_of(profile))

    def _stored_in(self, name: str, factor: float) -> Iterator[tuple[str, float, DailySizes]]:
        if name in self.sizes and factor:
            yield name, abs(factor), self.sizes[name]
        for term, own_factor in self.site.sums.get(name, {}).items():
            yield from self._stored_in(term, factor * own_factor)


def _terms(profile: Profile) -> Iterator[float | tuple[str, float]]:
    if isinstance(profile, list):
        for rule in profile:
            yield from _terms(rule["value"])
    elif not isinstance(profile, dict):
        yield (profile, 1.0) if isinstance(profile, str) else profile
    elif "series" in profile:
        yield from [(profile["series"], profile["factor"]), *_terms(profile["fee"])]
    else:
        yield from profile.values()


def typed_sizes(profile: Profile) -> list[float]:
    """The numbers that the site file itself gives in the key's unit, without signs and zeros."""
    return [abs(term) for term in _terms(profile) if not isinstance(term, tuple) and term]


def rewritten(key: str, profile: Profile, correct: Callable[[float], float]) -> str:
    """The key with its numbers corrected, as the site file and `--set` take it."""

    def as_toml(value: Any, name: str = "value") -> str:
        if isinstance(value, str):
            return json.dumps(value, ensure_ascii=False)
        if isinstance(value, list):
            return f"[{', '.join(map(as_toml, value))}]"
        if isinstance(value, dict):
            entries = [f"{_bare_or_quoted(inner)} = {as_toml(entry, inner)}" for inner, entry in value.items()]
            return f"{{ {', '.join(entries)} }}"
        return f"{value if name == 'factor' else correct(value):.12g}"

    return f"{'.'.join(map(_bare_or_quoted, key.split('.')))} = {as_toml(profile)}"


def _bare_or_quoted(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def shown(number: float) -> str:
    return f"{number:,.0f}" if number >= 1000 else f"{number:.4g}"
