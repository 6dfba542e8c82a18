"""Self-contained HTML: no script, and nothing fetched from anywhere."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup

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
        return template("page.html").render(vars(self)).lstrip()


@cache
def template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("parkgrid.scheduler.present")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["with_code"] = _with_code
    environment.filters["wrapped"] = _wrapped
    return environment.get_template(name)


def _with_code(text: str) -> Markup:
    """What stands between backticks is set as code."""
    pieces = (Markup("<code>{}</code>" if place % 2 else "{}").format(own) for place, own in enumerate(text.split("`")))
    return Markup().join(pieces)


def _wrapped(text: str) -> Markup:
    """For narrow columns: a number keeps its unit, and a long name may break after an underscore."""
    return Markup("_<wbr>").join(re.sub(r"(?<=\d) (?=kWh?\b)", "\u00a0", text).split("_"))
