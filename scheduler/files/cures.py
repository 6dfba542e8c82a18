"""The flags that a message suggests, worded so that they work when typed."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass

_FLAG = re.compile(r"--([a-z]+(?:-[a-z]+)*)")


@dataclass(frozen=True)
class Cures:
    series: str = ""
    # Whether the table gives other series too, which a flag without the series' name would change as well.
    is_among_others: bool = False
    has_like_others: bool = False
    has_units_in_cells: bool = False

    @classmethod
    def among(cls, series: str, series_units: Mapping[str, str]) -> "Cures":
        others = [unit for name, unit in series_units.items() if name != series]
        # A price's unit fits no other kind of series, but kWh fits a price too.
        return cls(series, bool(others), "per kWh" in others if series_units[series] == "per kWh" else bool(others))

    def unit(self, text: str) -> str:
        return f"--unit {shlex.quote(f'{self.series}={text}' if self.has_like_others else text)}"

    @property
    def any_unit(self) -> str:
        return self.unit("UNIT") if self.has_like_others else "--unit"

    @property
    def counter(self) -> str:
        return f"--counter-for {shlex.quote(self.series)}" if self.is_among_others else "--counter"


def for_source(message: str) -> str:
    """A source has keys in place of flags."""
    flags = dict.fromkeys(flag for flag in _FLAG.findall(message))
    own = {"as": "series.NAME", "no-counter": "series.NAME.counter = false"}
    own |= dict.fromkeys(("counter", "counter-for"), "series.NAME.counter = true")
    own |= {flag: f"series.NAME.{flag}" for flag in ("column", "unit", "where")}
    keys = [f"--{flag} is the key {own.get(flag, flag.replace('-', '_'))}" for flag in flags]
    return f"{message} In a source, {'; '.join(keys)}." if keys and " In a source, " not in message else message


def without_flags(message: str) -> str:
    """For a file that is read by a command other than `import`."""
    if not _FLAG.search(message):
        return message
    return (
        f"{message} Only `parkgrid import` has these flags; here, say it in the header, as in "
        '"pv [W]", "price [EUR/MWh]", "interval start" or "interval end (UTC)".'
    )
