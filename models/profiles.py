"""Values that vary over time. They stay plain TOML values, so that a plan's settings can be stored as they are.

0.2                                               a number
"spot"                                            a series
{ "00:00" = 0.1, "08:00" = 0.2 }                  a table of clock times
{ series = "spot", factor = 1.19, fee = 0.15 }    a formula
[{ days = "sat-sun", value = 0.1 }, { value = 0.2 }]   rules, of which the first that fits counts
"""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

from parkgrid.models.clock_times import MINUTES_PER_DAY, clock_minutes

Profile = float | str | dict[str, Any] | list[dict[str, Any]]

# Beyond this HiGHS treats a number as infinite or loses all precision beside ordinary ones.
LARGEST = 1e9
HOLIDAY = 7
_DAY_NAMES = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday")


def check_name(text: str) -> str:
    if not text or text != text.strip() or not text.isprintable() or len(text) > 100:
        raise ValueError(f"{text!r} cannot be a name; use 1 to 100 visible characters with no space at either end")
    return text


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {value!r}; write it without quotes, with a decimal point")
    if abs(value) > LARGEST or not math.isfinite(value):
        raise ValueError(f"{value} is out of range; use a finite number within ±{LARGEST:g}")
    return float(value)


def _known_keys(table: Mapping[str, Any], known: Sequence[str], required: str) -> None:
    for key in table.keys() - known:
        near = difflib.get_close_matches(key, known, 1, 0.5)
        raise ValueError(
            f'has the unknown key "{key}". '
            + (f'Did you mean "{near[0]}"?' if near else f"Known here: {', '.join(known)}.")
        )
    if required not in table:
        raise ValueError(f'has a table without "{required}"; add it')


def check_profile(value: Any) -> Profile:
    if isinstance(value, str):
        if re.fullmatch(r"[-+]?\d+([.,]\d+)?", value.strip()):
            raise ValueError(f'"{value}" would name a series; write a number without quotes, with a decimal point')
        return check_name(value)
    if isinstance(value, list):
        return _rules(value)
    if not isinstance(value, dict):
        return _number(value)
    if value and not any(key.strip()[:1].isdigit() for key in value):
        _known_keys(value, ("series", "factor", "fee"), "series")
        if not isinstance(value["series"], str):
            raise ValueError("needs the name of a series in quotes after series =")
        return {
            "series": check_profile(value["series"]),
            "factor": _number(value.get("factor", 1)),
            "fee": check_profile(value.get("fee", 0)),
        }
    starts = [clock_minutes(time) for time in value]
    if not starts or len(set(starts)) < len(starts) or MINUTES_PER_DAY in starts:
        raise ValueError('needs different start times before "24:00", like { "00:00" = 0.1, "08:00" = 0.2 }')
    return {time: _number(number) for time, number in value.items()}


def _rules(rules: list[Any]) -> Profile:
    if not rules or not all(isinstance(rule, dict) for rule in rules):
        raise ValueError('must list rules, like [{ days = "sat-sun", value = 0.1 }, { value = 0.2 }]')
    for rule in rules:
        _known_keys(rule, ("days", "season", "value"), "value")
        day_kinds(str(rule.get("days", "mon")))
        season_limits(str(rule.get("season", "01-01..12-31")))
    if [len(rule) == 1 for rule in rules] != [False] * (len(rules) - 1) + [True]:
        raise ValueError("needs exactly one rule without days and season, last, for all other days")
    return [rule | {"value": check_profile(rule["value"])} for rule in rules]


def day_kinds(text: str) -> list[int]:
    """From "mon-fri" or "sat,sun,holiday": weekdays from 0, and `HOLIDAY`."""
    kinds = []
    for part in text.lower().replace(" ", "").split(","):
        ends = part.split("-")
        if len(ends) > 2 or not set(ends) <= set(_DAY_NAMES[: 9 - len(ends)]):
            raise ValueError(f'"{text}" names no days; write it like "mon-fri" or "sat,sun,holiday"')
        first, last = _DAY_NAMES.index(ends[0]), _DAY_NAMES.index(ends[-1])
        kinds += [first, *((first + offset) % 7 for offset in range(1, (last - first) % 7 + 1))]
    return kinds


def season_limits(text: str) -> tuple[int, int]:
    """From "11-01..03-31": the first and last day, each as 100 * month + day."""
    with suppress(ValueError):
        first, last = (date.fromisoformat(f"2000-{end.strip()}") for end in text.split(".."))
        return 100 * first.month + first.day, 100 * last.month + last.day
    raise ValueError(f'"{text}" is not a season; write month-day..month-day, like "11-01..03-31"')


def in_season(text: str | None, days: Iterable[date]) -> list[bool]:
    """A season may run over New Year. None is the whole year."""
    first, last = season_limits(text or "01-01..12-31")
    places = (100 * day.month + day.day for day in days)
    return [first <= place <= last if first <= last else first <= place or place <= last for place in places]


def leaves(profile: Profile) -> Iterator[float | str]:
    """The series that a profile names, and the numbers that it can take as they stand."""
    if isinstance(profile, list):
        for rule in profile:
            yield from leaves(rule["value"])
    elif not isinstance(profile, dict):
        yield profile
    elif "series" in profile:
        yield from [profile["series"], *series_in(profile["fee"])]
    else:
        yield from profile.values()


def series_in(profile: Profile) -> list[str]:
    return [leaf for leaf in leaves(profile) if isinstance(leaf, str)]


def highest(profile: Profile) -> float:
    """The most that a profile can be. Infinite if it names a series."""
    return max(math.inf if isinstance(leaf, str) else leaf for leaf in leaves(profile))
