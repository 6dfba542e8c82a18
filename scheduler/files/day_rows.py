"""Tables with a row for each day and a column for each time of day, as utilities send load profiles."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parkgrid.scheduler.files.cells import Cell, CellTable, MemoryCells, cell_text
from parkgrid.scheduler.files.layout import Layout
from parkgrid.scheduler.files.limits import MOST_CELLS, require_at_most
from parkgrid.scheduler.files.names import END_WORDS, HOUR_WORDS, PERIOD_WORDS, START_WORDS, plain_name
from parkgrid.scheduler.files.times.periods import period_step_s
from parkgrid.scheduler.files.times.shapes import looks_like_clock
from parkgrid.scheduler.files.unit_labels import foreign_unit, split_label

_FEWEST_TIMES = 12
_CLOCK = r"\d\d?[:h]\d\d(?::\d\d)?(?: ?[ap]m\b)?"
_CLOCKS = re.compile(rf"(?<![\d:])({_CLOCK})(?: ?(?:[-\u2013,;]|to|bis) ?({_CLOCK}))?(?![\d:])", re.IGNORECASE)
# Numbered columns of any other name are rather meters or inverters than periods.
_NUMBERED_WORDS = re.compile(
    r"|[hipqtv]|qh|int|val|values?|wert|read(ing)?|usage|consumption|verbrauch|energy|volume|load|demand|power|price|"
    r"(active )?(import|export)|generation"
)


@dataclass(frozen=True)
class _Column:
    index: int
    # The time of day, or the period's number.
    key: str
    # What else its header says.
    name: str


def unfolded(sheet: CellTable, layout: Layout, given_step_s: int | None) -> tuple[CellTable, int | None] | None:
    """The same values with a row for each time, and the step of numbered periods. None for any other table."""
    groups, step_s = _groups(layout, _clock), None
    if not groups and layout.clock_column is None and _has_only_dates(sheet, layout):
        groups, step_s = _as_periods(_groups(layout, _number), given_step_s)
    if not groups:
        return None
    taken = {column.index for group in groups for column in group}
    named = [column for column, labels in enumerate(layout.headers) if labels and not re.search(r"\d", labels[0])]
    kept = sorted({*layout.text_columns, *named} - taken - {layout.time_column})
    columns = sheet.columns(layout.first_row, dict.fromkeys([layout.time_column, *kept, *taken]), len(layout.labels))
    dates, count = columns[layout.time_column], len(groups[0])
    require_at_most(len(dates) * count * (len(kept) + len(groups) + 2), MOST_CELLS, "cells")
    names = [group[0].name for group in groups]
    side = next(
        (word for word, words in (("end", END_WORDS), ("start", START_WORDS)) if words.search(plain_name(names[0]))), ""
    )
    zone = " ".join(re.findall(r"[(\[].*[)\]]|(?i:utc|gmt).*", layout.time_label))
    kept_names = [" ".join(layout.headers[column][:1]) for column in kept]
    head: list[list[Cell]] = [
        [],
        ["", "", *(_value_name(name) if len(groups) == 1 else "" for name in names)],
        [f"date {zone}".strip(), "period" if step_s else f"time {side}", *(names if len(groups) > 1 else ["value"])],
    ]
    head[-1] += kept_names
    head[:0] = [[*row] for row in layout.preamble]
    rows = [
        [dates[row], same[0].key, *(columns[each.index][row] for each in same), *(columns[each][row] for each in kept)]
        for row in range(len(dates))
        for same in zip(*groups, strict=True)
    ]
    cells = MemoryCells(
        head + rows,
        f"{sheet.description}, a row for each day",
        lambda row: sheet.place(layout.first_row + (row - len(head)) // count),
    )
    cells.separator = sheet.separator if sheet.separator != " " else None
    cells.title = sheet.title
    return cells, step_s


def _groups(layout: Layout, split: Callable[[str], tuple[str, str] | None]) -> list[list[_Column]]:
    """The columns of each quantity, like kWh and kvarh. Flags of quality between them are left out."""
    by_name: dict[str, list[_Column]] = {}
    for index, labels in enumerate(layout.headers):
        for label in labels if index != layout.time_column else []:
            if found := split(label):
                units = [other for other in labels if other != label and (split_label(other)[1] or foreign_unit(other))]
                name = " ".join([re.sub(r"[(\[{] *[)\]}]|^[ _.:#-]+|[ _.:#-]+$", "", found[1]), *units]).strip()
                by_name.setdefault(name, []).append(_Column(index, found[0], name))
                break
    groups = [
        group
        for group in by_name.values()
        if len(group) >= _FEWEST_TIMES and 2 * sum(column.index in layout.text_columns for column in group) < len(group)
    ]
    return [group for group in groups if [each.key for each in group] == [each.key for each in groups[0]]]


def _clock(label: str) -> tuple[str, str] | None:
    if looks_like_clock(label):
        return label, ""
    if hours := re.fullmatch(r"[(\[]?(\d\d?) ?[-\u2013] ?(\d\d?)h?[)\]]?", label):
        label = f"{hours[1]}:00 - {hours[2]}:00" if (int(hours[2]) - int(hours[1])) % 24 == 1 else ""
    found = _CLOCKS.search(label)
    if not found:
        return None
    clock = " - ".join(part.replace("h", ":") for part in found.groups() if part)
    # A period's number may stand beside its time.
    name = re.sub(r"(?i)^(p|sp|hh?|he|period|hour|interval)? ?\d+\b", "", label[: found.start()]) + label[found.end() :]
    return (clock, name) if looks_like_clock(clock) else None


def _number(label: str) -> tuple[str, str] | None:
    found = re.fullmatch(r"(\D*)([0-9]{1,4})(\D*)", label)
    return (found[2], found[1] + found[3]) if found else None


def _has_only_dates(sheet: CellTable, layout: Layout) -> bool:
    texts = (cell_text(row[layout.time_column]) for row in sheet.sample[layout.first_row :])
    return not any(re.search(r"\d:\d\d", re.sub(r"[ T]0?0:00(:00[.0]*)?$", "", text)) for text in texts)


def _as_periods(groups: list[list[_Column]], given_step_s: int | None) -> tuple[list[list[_Column]], int | None]:
    groups = [
        sorted(group, key=lambda column: int(column.key))
        for group in groups
        if _can_name_periods(group[0].name) or (given_step_s and given_step_s == period_step_s(len(group)))
    ]
    if not groups:
        return [], None
    numbers = np.array([int(column.key) for column in groups[0]])
    if numbers[0] == 0 and groups[0][0].index > groups[0][-1].index > groups[0][1].index:
        # 0000 after 2330 ends the day.
        groups, numbers = [[*group[1:], group[0]] for group in groups], np.append(numbers[1:], 2400)
    step_s = period_step_s(len(numbers))
    if step_s and numbers[0] <= 1 and (np.diff(numbers) == 1).all():
        keys = [str(number) for number in range(1, len(numbers) + 1)]
    elif step_s and (np.diff(numbers // 100 * 3600 + numbers % 100 * 60) == step_s).all():
        # Times of day without a colon, like 0030.
        keys, step_s = [f"{number // 100:02}:{number % 100:02}" for number in numbers], None
    else:
        return [], None
    return [
        [_Column(each.index, key, each.name) for each, key in zip(group, keys, strict=True)] for group in groups
    ], step_s


def _is_about_time(name: str) -> bool:
    rest = plain_name(split_label(name)[0])
    return bool(HOUR_WORDS.fullmatch(rest) or PERIOD_WORDS.fullmatch(rest) or re.search("period|interval|time", rest))


def _can_name_periods(name: str) -> bool:
    rest = plain_name(split_label(name)[0])
    return bool(_is_about_time(name) or _NUMBERED_WORDS.fullmatch(rest) or foreign_unit(name) == name)


def _value_name(name: str) -> str:
    """Without the words that would make it a column of times."""
    unit = split_label(name)[1]
    return name if not _is_about_time(name) or foreign_unit(name) else f"[{unit.text}]" if unit else ""


def hint_at_periods(layout: Layout) -> str:
    """For numbered columns whose name does not show that they are the periods of a day."""
    steps_s = (period_step_s(len(group)) for group in _groups(layout, _number) if not _can_name_periods(group[0].name))
    step_s = next(filter(None, steps_s), None)
    return f" If the numbered columns are the periods of each day, say --step {step_s // 60}min." if step_s else ""
