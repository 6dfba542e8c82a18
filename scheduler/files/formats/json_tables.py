"""Find the table inside a JSON document."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import Cell, CellTable, MemoryCells, as_cell
from parkgrid.scheduler.files.limits import MOST_CELLS, MOST_COLUMNS, MOST_JSON_BYTES, MOST_JSON_DEPTH, require_at_most
from parkgrid.scheduler.files.times.numbers import looks_like_time_number
from parkgrid.scheduler.files.times.shapes import looks_like_time

_UNIT_KEYS = ("unit", "units", "unit_of_measurement", "uom")


@dataclass(frozen=True)
class _Table:
    path: str
    records: list[dict[str, Any]]
    # The object that holds the table, which often holds its unit too.
    parent: Mapping[str, Any]


def json_cells(text: str, encoding: str) -> CellTable:
    require_at_most(len(text), MOST_JSON_BYTES, "bytes of JSON")
    document = _parse(text)
    table = max(_tables(document, "", {}, 0), key=_worth, default=None)
    if table is None:
        raise InputError('holds no list of records, rows or columns. Give JSON like [{"time": ..., "pv": ...}].')
    records = [dict(_flat(record, "", 0)) for record in table.records]
    names = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    require_at_most(len(names), MOST_COLUMNS, "columns")
    require_at_most(len(names) * len(records), MOST_CELLS, "cells")
    header: list[list[Cell]] = [
        [f"{table.path}[].{name}" if table.path else "" for name in names],
        [_unit(table.parent, name) for name in names],
        [*names],
    ]
    header[:0] = [[line] for line in itertools.islice(_metadata(document), 20)]
    rows = [[as_cell(record.get(name)) for name in names] for record in records]
    description = f"{encoding} JSON" + (f', at "{table.path}"' if table.path else "")
    return MemoryCells(header + rows, description, lambda row: f"record {row - len(header) + 1}")


def _metadata(document: Any) -> Iterator[str]:
    """Units and zones outside the table, as the lines of a preamble."""
    for path, value in _flat(document, "", 0) if isinstance(document, dict) else ():
        key = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", path.rpartition(".")[2]).lower()
        if isinstance(value, str) and re.fullmatch(r"(\w+ )?(units?|uom)|unit of measure(ment)?|time ?zone|tz", key):
            yield f"{key}: {value}"


def _parse(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            lines = text.split("\n")
        records = []
        for number, line in enumerate(lines, start=1):
            try:
                records += [json.loads(line)] if line.strip() else []
            except json.JSONDecodeError as error:
                raise InputError(
                    f"line {number}: is not valid JSON ({error.msg}). Mend it, or copy the file again."
                ) from None
        return records
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: is not valid JSON ({error.msg}). Mend it, or copy the file again."
        ) from None
    except RecursionError:
        raise InputError(
            f"has more than {MOST_JSON_DEPTH} levels of nesting, which is the limit. Flatten it."
        ) from None
    except ValueError as error:
        raise InputError(f"is not valid JSON ({error}). Mend it.") from None


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_time(value: Any) -> bool:
    return _is_scalar(value) and (looks_like_time(as_cell(value)) or looks_like_time_number(as_cell(value)))


def _worth(table: _Table) -> tuple[bool, int]:
    return any(_is_time(value) for _, value in _flat(table.records[0], "", 0)), len(table.records)


def _tables(node: Any, path: str, parent: Mapping[str, Any], depth: int) -> Iterator[_Table]:
    """Every reading of the node, or of something inside it, as a table."""
    require_at_most(depth, MOST_JSON_DEPTH, "levels of nesting")
    if isinstance(node, list) and node:
        if all(isinstance(item, dict) for item in node):
            yield _Table(path, node, parent)
        elif all(isinstance(item, list) and all(map(_is_scalar, item)) for item in node):
            yield from _rows(node, path, parent)
            return
        inner = [(item, _best(item, f"{path}[]", parent, depth)) for item in node if _holds_list(item)]
        yield from _stacked([(item if isinstance(item, dict) else {}, table) for item, table in inner if table])
    elif isinstance(node, dict) and node:
        yield from _keyed(node, path, parent)
        inner_tables = {
            key: _best(value, f"{path}.{key}".lstrip("."), node, depth)
            for key, value in node.items()
            if not _is_scalar(value)
        }
        found = {key: table for key, table in inner_tables.items() if table}
        yield from found.values()
        alike = [({"series": key}, table) for key, table in found.items() if _worth(table)[0]]
        if len(alike) > 1 and len({tuple(table.records[0]) for _, table in alike}) == 1:
            yield from _stacked(alike)


def _holds_list(item: Any) -> bool:
    return isinstance(item, list) or (isinstance(item, dict) and not all(map(_is_scalar, item.values())))


def _best(node: Any, path: str, parent: Mapping[str, Any], depth: int) -> _Table | None:
    return max(_tables(node, path, parent, depth + 1), key=_worth, default=None)


def _stacked(parts: list[tuple[Any, _Table]]) -> Iterator[_Table]:
    """Several tables as one long one. What describes each becomes columns of its records."""
    records = []
    for owner, table in parts:
        labels = dict(_flat(owner, "", 0))
        records += [labels | record for record in table.records]
    if records:
        yield _Table(parts[0][1].path, records, parts[0][1].parent)


def _rows(rows: list[list[Any]], path: str, parent: Mapping[str, Any]) -> Iterator[_Table]:
    names = parent.get("columns")
    if not isinstance(names, list):
        has_header = all(isinstance(cell, str) and not _is_time(cell) for cell in rows[0])
        names, rows = (rows[0], rows[1:]) if has_header else (range(1, max(map(len, rows)) + 1), rows)
    records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
    index = parent.get("index")
    if isinstance(index, list) and len(index) == len(records):
        records = [{"index": label} | record for label, record in zip(index, records, strict=True)]
    if records:
        yield _Table(path, records, parent)


def _keyed(node: dict[str, Any], path: str, parent: Mapping[str, Any]) -> Iterator[_Table]:
    """Objects whose keys are times, or whose values are whole columns."""
    if _is_time(next(iter(node))):
        yield _Table(
            path,
            [{"time": key} | (value if isinstance(value, dict) else {"value": value}) for key, value in node.items()],
            parent,
        )
        return
    by_key = {name: value for name, value in node.items() if isinstance(value, dict) and value}
    by_key = {name: value for name, value in by_key.items() if _is_time(first := next(iter(value))) or first.isdigit()}
    if keys := list(dict.fromkeys(itertools.chain.from_iterable(by_key.values()))):
        require_at_most(len(keys) * len(by_key), MOST_CELLS, "cells")
        index = "time" if _is_time(keys[0]) and "time" not in by_key else "index"
        yield _Table(
            path, [{index: key} | {name: value.get(key) for name, value in by_key.items()} for key in keys], parent
        )
    lists = {
        name: value for name, value in node.items() if isinstance(value, list) and value and all(map(_is_scalar, value))
    }
    length = max(map(len, lists.values()), default=0)
    lists = {name: value for name, value in lists.items() if len(value) == length}
    if len(lists) > 1:
        yield _Table(
            path, [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)], {**parent, **node}
        )


def _flat(record: Mapping[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    require_at_most(depth, MOST_JSON_DEPTH, "levels of nesting")
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.", depth + 1)
        elif not isinstance(value, list):
            yield f"{prefix}{key}", value


def _unit(parent: Mapping[str, Any], name: str) -> str:
    for key, value in parent.items():
        if key.lower() in _UNIT_KEYS or key.lower().endswith("_units"):
            unit = value.get(name) if isinstance(value, dict) else value
            if isinstance(unit, str):
                return f"[{unit}]"
    return ""
