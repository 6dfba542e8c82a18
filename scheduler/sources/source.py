"""What every kind of source provides. A kind is one module in `kinds/` with a subclass of `Source`."""

import importlib
import json
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Annotated, Any, ClassVar, get_args

from pydantic import PlainValidator, ValidationInfo

from parkgrid.models.settings import Settings
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.durations import Duration


@dataclass(frozen=True)
class Batch:
    """Values that are stored together with the marks that say how far the source has been read."""

    # Only a file has one: it names the batch in the record of job runs.
    subject: str = ""
    series: Mapping[str, Readings] = field(default_factory=dict)
    # A mark of None is deleted.
    marks: Mapping[str, str | None] = field(default_factory=dict)
    summary: str = ""
    set_aside: int = 0
    # For some of `series`: the readings that were set aside for their size or sign.
    implausible: Mapping[str, Readings] = field(default_factory=dict)
    # Why the subject was refused. Its mark is stored all the same, so that it is reported only once.
    # Without a subject: what is wrong with a part of the source, while the rest of it goes on.
    refusal: str | None = None
    # What the user should know, though nothing failed.
    notes: Sequence[str] = ()


class Feed(ABC):
    """An open source."""

    @abstractmethod
    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        """Each batch is committed before the next is asked for, so code after a `yield` may acknowledge it."""

    def probe(self, now: datetime) -> Iterator[Batch]:
        """Try the source without consuming anything."""
        return self.pull({}, now)

    def close(self) -> None:  # noqa: B027
        """Most feeds hold nothing between pulls."""


class Source(Settings):
    # Whether a feed stays connected between pulls, so that only one daemon may have it open.
    keeps_connection: ClassVar[bool] = False

    kind: str
    every: Duration = "1min"
    """How often to look for new values."""

    def check_against(self, catalogue: Catalogue) -> None:
        """Raise `InputError` if the source names a series that the site does not have."""

    @abstractmethod
    def open(self, name: str, catalogue: Catalogue) -> Feed: ...


@cache
def source_kinds() -> dict[str, type[Source]]:
    package = importlib.import_module("parkgrid.scheduler.sources.kinds")
    kinds = {}
    for found in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{found.name}")
        for member in vars(module).values():
            if isinstance(member, type) and issubclass(member, Source) and member.__module__ == module.__name__:
                kinds[get_args(member.model_fields["kind"].annotation)[0]] = member
    return kinds


def _by_kind(table: Any, information: ValidationInfo) -> Source:
    if isinstance(table, Source):
        return table
    kind = table.get("kind") if isinstance(table, dict) else None
    if not isinstance(kind, str) or kind not in source_kinds():
        raise ValueError(f"needs a kind; use one of {', '.join(map(json.dumps, source_kinds()))}")
    return source_kinds()[kind].model_validate(table, context=information.context)


AnySource = Annotated[Source, PlainValidator(_by_kind)]
