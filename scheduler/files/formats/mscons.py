"""MSCONS, the EDIFACT message in which European grid operators send load profiles and meter readings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from math import nan

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.formats.documents import (
    Channel,
    Document,
    as_columns,
    damaged,
    number_in,
    require_span,
    whole_number_in,
)
from parkgrid.scheduler.files.formats.edifact import Segment, segments
from parkgrid.scheduler.files.limits import MOST_INTERVALS, require_at_most

_UNITS = {"KWH": "kWh", "MWH": "MWh", "GWH": "GWh", "WHR": "Wh", "KWT": "kW", "MAW": "MW", "WTT": "W", "K3": "kvarh"}
# A quantity's status: unusable or missing; and substituted, proposed, forecast or provisional.
_UNUSABLE, _ESTIMATES = ("20", "Z30"), ("67", "99", "201", "187", "Z18")
# What a DTM segment is about.
_START, _END, _SPAN, _STEP, _READ_AT, _OFFSET = "163", "164", "324", "672", ("7", "9"), ("735", "ZZZ")
_CANCELLATION = "1"
# Of an OBIS code: the medium, what is measured, and how.
_OBIS = re.compile(r"(\d+)-\d+:(\d+)\.(\d+)\.")


@dataclass
class _Quantity:
    segment: Segment
    labels: tuple[str, str]
    unit: str
    dates: dict[str, Segment] = field(default_factory=dict)
    # Those above it, for values that follow each other without times of their own, and its place among these.
    shared_dates: dict[str, Segment] = field(default_factory=dict)
    index: int = 0


def mscons_document(text: str, given_zone: tzinfo | None) -> Document:
    rows: dict[tuple[tuple[str, str], str], list[tuple[int, int, float]]] = {}
    estimated: dict[tuple[tuple[str, str], str], int] = {}
    count = 0
    for message in _messages(text):
        zone = _stated_zone(message) or given_zone
        for quantity in _quantities(message):
            key, status, place = (quantity.labels, quantity.unit), quantity.segment.part(1), quantity.segment.place
            value = nan if status in _UNUSABLE else number_in(quantity.segment.part(1, 1).replace(",", "."), place)
            start_s, end_s = _span_s(quantity, zone)
            require_span(start_s, end_s, place)
            rows.setdefault(key, []).append((start_s, end_s, value))
            estimated[key] = estimated.get(key, 0) + (status in _ESTIMATES)
            count += 1
            require_at_most(count, MOST_INTERVALS, "values")
    if not rows:
        raise InputError("is MSCONS without any quantity. Ask the sender for the load profile.")
    channels = [
        Channel(
            {"location": location, "obis": obis},
            unit,
            *as_columns(own),
            is_counter=_obis_parts(obis)[2] == 8,
            estimated=estimated[(location, obis), unit],
        )
        for ((location, obis), unit), own in rows.items()
    ]
    return Document("MSCONS", channels, zone="as the times state" + f", else {given_zone}" * bool(given_zone))


def _messages(text: str) -> Iterator[list[Segment]]:
    message: list[Segment] = []
    in_envelope = False
    for segment in segments(text):
        if segment.tag == "UNH" and segment.part(2) != "MSCONS":
            raise InputError(f'is the EDIFACT message "{segment.part(2)[:10]}". Ask the sender for MSCONS.')
        if segment.tag == "BGM" and segment.part(3) == _CANCELLATION:
            raise InputError(f"{segment.place}: cancels an earlier message. Import the one that replaces it.")
        if segment.tag in ("UNB", "UNZ"):
            in_envelope = segment.tag == "UNB"
        if (segment.tag == "UNH" and message) or (segment.tag == "QTY" and not message):
            raise damaged(segment.place, "stands where a message has not ended, or not begun")
        if message or segment.tag == "UNH":
            message.append(segment)
        if segment.tag == "UNT" and message:
            # Values without times of their own would all move if one were lost.
            if segment.part(1) != str(len(message)) and any(part.part(1) == _STEP for part in message):
                raise damaged(segment.place, f"does not count the {len(message)} segments that the message has")
            yield message
            message = []
    if message or in_envelope:
        raise damaged("its end", "lacks UNT or UNZ, so the file is cut short")


def _quantities(message: list[Segment]) -> list[_Quantity]:
    quantities: list[_Quantity] = []
    location = product = line_unit = ""
    location_dates: dict[str, Segment] = {}
    line_dates: dict[str, Segment] = {}
    # A date belongs to the location, line or quantity before it.
    dates, index = dict(line_dates), 0
    for segment in message:
        if segment.tag == "LOC":
            location, product, line_unit, index = segment.part(2) or segment.part(2, 3), "", "", 0
            dates = location_dates = {}
            line_dates = {}
        elif segment.tag == "LIN":
            product, line_unit, index = segment.part(3), "", 0
            dates = line_dates = {}
        elif segment.tag == "PIA" and segment.part(1) == "5":
            # A sender may forget to release the colon in the code.
            is_split = re.fullmatch(r"\d+-\d+", segment.part(2))
            product = f"{segment.part(2)}:{segment.part(2, 1)}" if is_split else segment.part(2)
        elif segment.tag == "MEA" and segment.part(1) == "AAZ":
            line_unit = segment.part(3)
        elif segment.tag == "DTM":
            dates[segment.part(1)] = segment
        elif segment.tag == "QTY":
            unit, dates = _unit(segment.part(1, 2) or line_unit, product), {}
            quantities.append(_Quantity(segment, (location, product), unit, dates, location_dates | line_dates, index))
            index += 1
    return quantities


def _obis_parts(obis: str) -> tuple[int, ...]:
    found = _OBIS.match(obis[:40])
    return tuple(map(int, found.groups())) if found else (0, 0, 0)


def _unit(code: str, obis: str) -> str:
    """German load profiles mostly leave the unit to the OBIS code."""
    medium, measured, method = _obis_parts(obis)
    if medium == 1 and 3 <= measured <= 8:
        return "kvarh"
    if medium == 1 and method == 6:
        return "highest kW"
    if code:
        return _UNITS.get(code.upper(), code)
    return {5: "kW", 8: "kWh", 9: "kWh", 29: "kWh"}.get(method, "") if medium == 1 and measured in (1, 2) else ""


def _stated_zone(message: list[Segment]) -> tzinfo | None:
    for segment in message:
        if segment.tag == "DTM" and segment.part(1) in _OFFSET:
            number = whole_number_in(segment.part(1, 1), segment.place)
            # Format 805 counts hours, and 406 is like +0100.
            hours = (
                number if segment.part(1, 2) == "805" else int(number / 100) + (number - int(number / 100) * 100) / 60
            )
            if abs(hours) > 14:
                raise damaged(segment.place, "is no offset from UTC")
            return timezone(timedelta(hours=hours))
    return None


def _span_s(quantity: _Quantity, zone: tzinfo | None) -> tuple[int, int]:
    dates, shared = quantity.dates, quantity.shared_dates

    def moment_s(segment: Segment) -> int:
        return _moment_s(segment.part(1, 1), zone, segment.place)

    if _START in dates and _END in dates:
        return moment_s(dates[_START]), moment_s(dates[_END])
    if _SPAN in dates:
        both, place = dates[_SPAN].part(1, 1).replace("-", ""), dates[_SPAN].place
        return _moment_s(both[: len(both) // 2], zone, place), _moment_s(both[len(both) // 2 :], zone, place)
    if (step := (shared | dates).get(_STEP)) and _START in shared | dates:
        seconds = {"805": 3600, "806": 60, "807": 1}.get(step.part(1, 2), 0)
        step_s = whole_number_in(step.part(1, 1), step.place) * seconds
        start_s = moment_s(dates[_START]) if _START in dates else moment_s(shared[_START]) + quantity.index * step_s
        return start_s, start_s + step_s
    if _obis_parts(quantity.labels[1])[2] == 8:
        for own in (dates, shared):
            for kind in filter(own.__contains__, (*_READ_AT, _START, _END)):
                return moment_s(own[kind]), moment_s(own[kind])
    raise damaged(quantity.segment.place, "has no start and end")


def _moment_s(text: str, zone: tzinfo | None, place: str) -> int:
    found = re.fullmatch(r"(\d{8})(?:(\d\d)([0-5]\d)([0-5]\d)?)?(?:([+-](?:0\d|1[0-4]))([0-5]\d)?)?", text, re.ASCII)
    try:
        if not found or int(found[2] or 0) > 24:
            raise ValueError
        clock = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0), seconds=int(found[4] or 0))
        wall = datetime.strptime(found[1], "%Y%m%d").replace(tzinfo=UTC) + clock
    except (ValueError, OverflowError):
        raise damaged(place, f'"{text[:30]}" is not a date and time') from None
    if found[5]:
        return int(wall.timestamp()) - 3600 * int(found[5]) - 60 * int(found[5][0] + (found[6] or "0"))
    if zone is None:
        raise InputError(f'{place}: "{text}" has no offset from UTC. Give the sender\'s zone with --timezone.')
    if wall.replace(tzinfo=zone).utcoffset() != wall.replace(tzinfo=zone, fold=1).utcoffset():
        raise InputError(
            f'{place}: "{text}" is skipped or repeated in {zone}. Give --timezone the offset that the sender keeps, '
            "like UTC+1."
        )
    return int(wall.replace(tzinfo=zone).timestamp())
