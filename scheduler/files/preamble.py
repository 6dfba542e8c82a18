"""What the titles and notes around a table say of its unit."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from parkgrid.scheduler.files.names import UNIT_WORDS, plain_name
from parkgrid.scheduler.files.numbers import looks_like_number
from parkgrid.scheduler.files.unit_labels import is_foreign_unit, mentions
from parkgrid.scheduler.files.units import parse_unit

# The unit of a plant's size says nothing of its readings.
_SIZES = re.compile(
    r"capacity|installed|rated|nominal|size|contract|subscribed|souscrite|nenn|installiert|anschluss|anlagen|装机|容量"
)


@dataclass(frozen=True)
class Statements:
    """Texts of units, from the surest kind to the least."""

    # After or under a key like "Unit".
    keyed: list[str]
    # In a title, like "All values in kWh".
    titled: list[str]
    # Of some figure, like "Total (kWh): 1234", or a lone W.
    hinted: list[str]


def unit_statements(rows: Sequence[Sequence[str]], column: int, other_columns: Collection[int]) -> Statements:
    """`other_columns` hold other values, and a unit over one of them may be meant for it alone."""
    found = Statements([], [], [])
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        found.keyed.extend(_keyed(row, below, column))
        has_figure = any(map(looks_like_number, row)) and sum(map(bool, row)) <= 3
        # Where several cells of a row have units, each speaks for the column under it.
        is_by_column = sum(bool(mentions(cell)) for cell in row) > 1 and not has_figure and not mentions(row[0])
        for index, cell in enumerate(row):
            is_elsewhere = index in other_columns and (index > 1 or any(row[2:]))
            if (is_by_column and index != column) or _SIZES.search(plain_name(f"{row[0]} {cell}")):
                continue
            for mention in mentions(cell):
                if mention.follows_number and mention.unit.dimension == "power":
                    continue
                is_bare_watt = mention.unit.text in "wW" and not re.search(r"(?i)in w\b|[(\[]w[)\]]", cell)
                is_hint = has_figure or is_elsewhere or mention.follows_number or is_bare_watt or not mention.is_sure
                if mention.unit.dimension != "share":
                    (found.hinted if is_hint else found.titled).append(mention.unit.text)
    return found


def _keyed(row: Sequence[str], below: Sequence[str], column: int) -> Iterator[str]:
    for index, cell in enumerate(row):
        for key, text in [
            *re.findall(r"([^:=,;|]{1,40})[:=]\s*([^:=,;|]{1,40})", cell[:300]),
            cell.rpartition(" ")[::2],
        ]:
            if _is_key(key):
                yield from _units([text])
        if _is_key(cell.rstrip(":= ")):
            rest = row[index + 1 :]
            is_by_column = bool(_units(rest[1:])) and not any(map(_is_key, rest))
            own = _units(row[column : column + 1] if is_by_column else rest[:1])
            yield from own or _units(below[index : index + 1])


def _is_key(text: str) -> bool:
    name = plain_name(text)
    is_about_unit = any(UNIT_WORDS.fullmatch(part) for part in (name, name.rpartition(" ")[2]))
    return is_about_unit and not _SIZES.search(name)


def _units(cells: Sequence[str]) -> list[str]:
    """A "unit" can also be a boiler or a building, so what is none is passed over. So is a lone letter but W."""
    texts = [cell.strip(" []()\"'.") for cell in cells]
    return [text for text in texts if parse_unit(text) or (len(text) > 1 and is_foreign_unit(text))]
