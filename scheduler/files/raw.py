"""Series as times and numbers, still in their file's own unit and step."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cures import Cures, for_source
from parkgrid.scheduler.files.units import Unit


@dataclass
class SetAside:
    """Rows that were not used, by reason: how many, and where the first is."""

    reasons: dict[str, tuple[int, str]] = field(default_factory=dict)

    def add(self, reason: str, count: int, first_place: str) -> None:
        earlier, place = self.reasons.get(reason, (0, first_place))
        self.reasons[reason] = (earlier + count, place)

    def __len__(self) -> int:
        return sum(count for count, _ in self.reasons.values())


@dataclass(frozen=True)
class RawSeries:
    """In order of time, without repeats. A row without a value is kept as NaN, since it shows the step."""

    name: str
    origin: str
    moment_s: Integers
    values: Floats
    unit: Unit | None
    counter: bool | None
    set_aside: SetAside = field(default_factory=SetAside)
    marks_ends: bool = False
    interval_s: int | None = None
    has_clock: bool = True
    # Where the format states the end of every interval.
    end_s: Integers | None = None
    notes: tuple[str, ...] = ()
    # The headers and tags that describe the values.
    wording: str = ""
    cures: Cures = field(default_factory=Cures)


@dataclass(frozen=True)
class RawTable:
    description: str
    zone: str
    series: list[RawSeries]
    unused_columns: str
    # A file is taken whole or not at all. A stream cannot be mended and sent again, so its bad rows are set aside,
    # and a series that is refused or silent is only reported.
    is_stream: bool = False
    refused: Mapping[str, str] = field(default_factory=dict)
    silent: Sequence[str] = ()


@contextmanager
def on_its_own(name: str, refused: dict[str, str], is_stream: bool) -> Iterator[None]:
    """In a stream, what is wrong with one series is noted in `refused` and stops no other."""
    try:
        yield
    except InputError as error:
        if not is_stream:
            raise
        refused[name] = for_source(str(error))
