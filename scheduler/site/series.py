"""The `[series.NAME]` tables."""

from collections.abc import Iterator, Mapping
from typing import Annotated

from pydantic import Field

from parkgrid.models.settings import Name, Number, Settings


class SeriesSettings(Settings):
    """More about a series that the site file uses."""

    sum: Annotated[dict[Name, Number], Field(min_length=1)] | None = None
    """Makes it from other series, each with its factor, like `{ grid_in = 1, grid_out = -1, pv = 1 }`."""
    uncontrolled: bool = False
    """It shows a demand or plant as it would have been without load cuts, tariffs and curtailment, so none of them
    is undone."""


def terms_of(
    tables: Mapping[str, SeriesSettings], name: str, within: tuple[str, ...] = ()
) -> Iterator[tuple[str, str]]:
    """Each sum that the series rests on with each of its terms, outermost first."""
    if name in within:
        raise ValueError(f'series.{within[-1]}.sum: "{name}" would be made from itself; give the sum a new name')
    for term in (name in tables and tables[name].sum) or ():
        yield name, term
        yield from terms_of(tables, term, (*within, name))
