"""A span that comes in several replies: asking for what a reply left out, and joining them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.arrays import Flags

if TYPE_CHECKING:
    from parkgrid.scheduler.files.table import RawSeries, RawTable


def extent_s(tables: Sequence["RawTable"]) -> tuple[int, int] | None:
    """The times of the first and the last row."""
    moments = [series.moment_s for table in tables for series in table.series if len(series.moment_s)]
    return (min(int(own[0]) for own in moments), max(int(own[-1]) for own in moments)) if moments else None


def with_the_rest(
    ask: Callable[[int, int], Sequence["RawTable"]], start_s: int, end_s: int, enough: tuple[int, int]
) -> Iterator["RawTable"]:
    """Many servers cut a reply at some number of rows, at either end, and do not say so.

    So what lies outside a reply is asked for again, unless its rows reach over `enough`.
    """
    tables = list(ask(start_s, end_s))
    first_s, last_s = extent_s(tables) or (start_s, end_s)
    # Once a reply has proved to be cut, only one without anything new is the last.
    is_cut = first_s > enough[0]
    while is_cut:
        tables += (more := ask(start_s, first_s + 1))
        found = extent_s(more) or (first_s, last_s)
        first_s, is_cut = found[0], found[0] < first_s
    # Only now, since a mark moves with whatever is handed on.
    yield from tables
    is_cut = last_s < enough[1]
    while is_cut:
        yield from (more := ask(last_s, end_s))
        found = extent_s(more) or (first_s, last_s)
        last_s, is_cut = found[1], found[1] > last_s


def rows_between(table: "RawTable", start_s: float, end_s: float) -> "RawTable":
    series = [rows_of(own, (start_s <= own.moment_s) & (own.moment_s < end_s)) for own in table.series]
    return replace(table, series=[own for own in series if len(own.moment_s)])


def rows_of(series: "RawSeries", rows: Flags | slice) -> "RawSeries":
    end_s = None if series.end_s is None else series.end_s[rows]
    return replace(series, moment_s=series.moment_s[rows], values=series.values[rows], end_s=end_s)


def joined(tables: Sequence["RawTable"]) -> "RawTable":
    """Before any conversion, since a short reply shows neither its step nor a counter's reading before it."""
    refused = {name: reason for table in tables for name, reason in table.refused.items()}
    pieces: dict[str, list[RawSeries]] = {}
    for series in (series for table in tables for series in table.series if series.name not in refused):
        pieces.setdefault(series.name, []).append(series)
    whole = []
    for name, own in pieces.items():
        if found := _one_series([piece for piece in own if not np.isnan(piece.values).all()] or own[:1]):
            whole.append(found)
        else:
            refused[name] = "has pages that differ in their unit, stamps or values. Say unit, stamps or where."
    silent = [name for name in tables[0].silent if name not in {*pieces, *refused}]
    return replace(tables[0], series=whole, refused=refused, silent=silent)


def _one_series(pieces: Sequence["RawSeries"]) -> "RawSeries | None":
    from parkgrid.scheduler.files.repeats import without_repeats

    first, *others = pieces
    if not others:
        return first
    if len({(piece.unit, piece.marks_ends, piece.end_s is None) for piece in pieces}) > 1:
        return None
    moment_s, values = (np.concatenate([getattr(piece, part) for piece in pieces]) for part in ("moment_s", "values"))
    settled = without_repeats(moment_s, values, None, is_stream=True)
    if settled.conflict:
        return None
    for reason, (count, place) in (entry for piece in others for entry in piece.set_aside.reasons.items()):
        first.set_aside.add(reason, count, place)
    for rows in settled.dropped.values():
        # Replies overlap on purpose, so a mere repeat is no loss.
        if lost := np.isin(moment_s[rows], moment_s[settled.kept][np.isnan(settled.values)]).sum():
            first.set_aside.add("two pages differ at one time", int(lost), "a later page")
    ends = [piece.end_s for piece in pieces if piece.end_s is not None]
    return replace(
        first,
        moment_s=moment_s[settled.kept],
        values=settled.values,
        end_s=np.concatenate(ends)[settled.kept] if ends else None,
        interval_s=first.interval_s if all(piece.interval_s == first.interval_s for piece in others) else None,
        has_clock=any(piece.has_clock for piece in pieces),
        notes=tuple(dict.fromkeys(note for piece in pieces for note in piece.notes)),
    )
