"""Self-contained HTML: no script, and nothing fetched from anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import jinja2

if TYPE_CHECKING:
    from parkgrid.scheduler.present.drawing import Chart


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    charts: Sequence["Chart"] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class Page:
    title: str
    standing: str
    is_good: bool = True
    warnings: Sequence[str] = ()
    # Each is a name, a value and what it means.
    figures: Sequence[tuple[str, str, str]] = ()
    sections: Sequence[Section] = ()
    links: Sequence[tuple[str, str]] = ()

    def html(self) -> str:
        return _template().render(vars(self)).lstrip()


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("parkgrid.scheduler.present")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
