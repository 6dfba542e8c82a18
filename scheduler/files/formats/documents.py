"""What the formats give that state each value's interval and unit themselves, so that nothing is guessed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.limits import MOST_INTERVALS, require_at_most

# The years 1971 to 2200, as for tables.
_EARLIEST_S, _LATEST_S = 31_536_000, 7_289_654_400


@dataclass(frozen=True)
class Channel:
    """A run of values. Those with the same labels are one series, whatever their "resolution"."""

    labels: Mapping[str, str]
    # As `parse_unit` knows it, or the name of another quantity's unit. Empty where the file states none.
    unit: str
    start_s: Integers
    end_s: Integers
    # NaN where the file marks a value as missing or unusable.
    values: Floats
    # Whether the values are a counter's readings at `end_s`.
    is_counter: bool = False
    # How many values are the sender's estimates.
    estimated: int = 0
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Document:
    description: str
    channels: Sequence[Channel]
    # The labels that decide between channels where the user does not.
    preferred: Mapping[str, str] = field(default_factory=dict)
    zone: str = "as the times state"

    @staticmethod
    def joined(documents: Sequence["Document"]) -> "Document":
        channels = [channel for document in documents for channel in document.channels]
        require_at_most(sum(len(channel.values) for channel in channels), MOST_INTERVALS, "values")
        description = " and ".join(dict.fromkeys(document.description for document in documents))
        return replace(documents[0], description=description, channels=channels)


def damaged(place: str, fault: str) -> InputError:
    return InputError(f"{place}: {fault}. Get the file again from its sender.")


def number_in(text: str, place: str) -> float:
    if not re.fullmatch(r"[-+]?(\d{1,30}(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?", text, re.ASCII):
        raise damaged(place, f'"{text[:40]}" is not a number')
    return float(text)


def whole_number_in(text: str, place: str) -> int:
    if not re.fullmatch(r"[-+]?\d{1,15}", text, re.ASCII):
        raise damaged(place, f'"{text[:40]}" is not a whole number')
    return int(text)


def require_span(start_s: int, end_s: int, place: str) -> None:
    if not _EARLIEST_S <= start_s <= end_s <= _LATEST_S:
        raise damaged(place, "its interval ends before it starts, or lies outside the years 1971 to 2200")


def as_columns(rows: Sequence[tuple[int, int, float]]) -> tuple[Integers, Integers, Floats]:
    """Starts, ends and values."""
    start_s, end_s, values = np.array(rows, dtype=float).reshape(-1, 3).T
    return start_s.astype(np.int64), end_s.astype(np.int64), values
