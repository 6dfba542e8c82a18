"""The syntax of EDIFACT: segments of elements of components."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from parkgrid.scheduler.files.formats.documents import damaged
from parkgrid.scheduler.files.limits import MOST_CELLS, require_at_most


@dataclass(frozen=True)
class Segment:
    number: int
    # The first holds the tag.
    elements: list[list[str]]

    @property
    def tag(self) -> str:
        return self.part(0)

    @property
    def place(self) -> str:
        return f"segment {self.number} ({self.tag[:3]})"

    def part(self, element: int, component: int = 0) -> str:
        components = self.elements[element] if element < len(self.elements) else []
        return components[component].strip() if component < len(components) else ""


def is_edifact(text: str) -> bool:
    return bool(re.match(r"\s*(UNA[^\w\s]{4}.{2}\s*UN[BH]|UN[BH]\+)", text[:200], re.DOTALL))


def segments(text: str) -> Iterator[Segment]:
    text = text.lstrip().rstrip("\0\x1a")
    # UNA names the marks that the file uses.
    component_mark, element_mark, _, release, _, end_mark = list(text[3:9] if text.startswith("UNA") else ":+.? '")
    text = text[9:] if text.startswith("UNA") else text
    # Senders break lines after each segment, or at any place.
    text = text.translate({ord(mark): None for mark in "\r\n" if mark != end_mark})
    require_at_most(text.count(end_mark), MOST_CELLS, "segments")
    marks = re.escape(component_mark + element_mark + end_mark + release)
    elements, number = [[""]], 1
    for found in re.finditer(rf"{re.escape(release)}(.)|([^{marks}]+)|(.)", text, re.DOTALL):
        released, plain, mark = found.groups()
        if mark == end_mark:
            yield Segment(number, elements)
            elements, number = [[""]], number + 1
        elif mark == element_mark:
            elements.append([""])
        elif mark == component_mark:
            elements[-1].append("")
        else:
            elements[-1][-1] += released or plain or mark
        if len(elements) + len(elements[-1]) > 1000 or len(elements[-1][-1]) > 10_000:
            raise damaged(f"segment {number}", "is far longer than EDIFACT allows")
    if Segment(number, elements).tag:
        raise damaged(f"segment {number}", "ends halfway, so the file is cut short")
