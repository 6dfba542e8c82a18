"""Validation errors in the site file's own terms: the key, the cause and the cure."""

import difflib
from collections.abc import Sequence
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from parkgrid.scheduler.sources.source import Source, source_kinds

_MOST_LINES = 10
_OTHER_UNITS = {"w": ("kw", 1e-3), "mw": ("kw", 1e3), "mwp": ("kw", 1e3), "wh": ("kwh", 1e-3), "mwh": ("kwh", 1e3)}
_EXPECTED = {
    "float_type": "a number, without quotes",
    "int_type": "a whole number, without quotes",
    "string_type": "text in quotes",
    "bool_type": "true or false, without quotes",
    "list_type": "a list in square brackets",
    "dict_type": "a table",
    "model_type": "a table of its own, with a header in square brackets",
}


def explain(error: ValidationError, model: type[BaseModel], document: dict[str, Any]) -> list[str]:
    # A misspelt key is also a missing one, and naming the misspelling is enough.
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    meant: set[tuple[int | str, ...]] = set()
    lines = []
    for problem in problems:
        place, kind = tuple(part for part in problem["loc"] if part != "[key]"), problem["type"]
        if kind == "extra_forbidden":
            known = _known_keys(model, document, place[:-1])
            near = difflib.get_close_matches(str(place[-1]).lower(), known, 1, 0.5)
            cause = f'Did you mean "{near[0]}"?' if near else f"Known here: {', '.join(known)}."
            if converted := _in_known_unit(str(place[-1]), problem["input"], known):
                near = [converted[0]]
                cause = f'Did you mean "{near[0]}"? In its unit, write {near[0]} = {converted[1]:.12g}.'
            if near and near[0] in _table_at(document, place[:-1]):
                cause += " That is there already, so keep only one of the two."
            meant.update((*place[:-1], key) for key in near)
            cause = f"unknown key. {cause}"
        elif kind == "missing":
            if place in meant:
                continue
            cause = "is missing; add it"
        elif kind == "value_error":
            cause = str(problem["ctx"]["error"])
        elif kind in _EXPECTED:
            cause = f"must be {_EXPECTED[kind]}" + _found(problem["input"])
        else:
            cause = problem["msg"].replace("Input should", "must") + _found(problem["input"])
        lines.append(f"{'.'.join(map(str, place))}: {cause}" if place else cause)
    return lines[:_MOST_LINES] + [f"and {len(lines) - _MOST_LINES} more"] * (len(lines) > _MOST_LINES)


def _in_known_unit(key: str, value: object, known: Sequence[str]) -> tuple[str, float] | None:
    """Renaming `capacity_mw` alone would leave a number that is a thousand times too small."""
    stem, _, unit = key.lower().rpartition("_")
    if unit not in _OTHER_UNITS or isinstance(value, bool) or not isinstance(value, int | float):
        return None
    own_unit, factor = _OTHER_UNITS[unit]
    if stem.endswith("_per") or "price" in stem:
        near, factor = difflib.get_close_matches(stem.removesuffix("_per"), known, 1, 0.7), 1 / factor
    else:
        alike = [name for name in known if name.endswith(f"_{own_unit}")]
        near = difflib.get_close_matches(f"{stem}_{own_unit}", alike, 1, 0.5)
    return (near[0], value * factor) if near else None


def _table_at(document: Any, place: Sequence[int | str]) -> Any:
    for part in place:
        document = document[part]
    return document


def _found(value: object) -> str:
    return "" if isinstance(value, dict | list) else f", but is {str(value)[:40]!r}"


def _known_keys(model: Any, document: Any, place: Sequence[int | str]) -> list[str]:
    is_table = True
    for part in place:
        document = document[part]
        if is_table:
            annotation = model.model_fields[part].annotation
            model = _table_in(annotation)
            is_table = get_origin(annotation) not in (dict, list)
        else:
            is_table = True
        if is_table and model is Source:
            model = source_kinds()[document["kind"]]
    return list(model.model_fields)


def _table_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
