"""Green Button (NAESB ESPI), the usage feed of North American utilities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import nan
from xml.etree.ElementTree import Element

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
from parkgrid.scheduler.files.formats.xml_trees import text_at
from parkgrid.scheduler.files.times.wall_times import usual_length_s

_UNITS = {"72": "Wh", "38": "W", "61": "VA", "63": "var", "71": "VAh", "73": "varh", "42": "m3", "169": "therm", "": ""}
_FLOWS = {"1": "delivered", "19": "received", "4": "net"}
# Bulk quantity, cumulative and summation are readings of a register.
_COUNTERS = ("1", "3", "9")
# From a reference day, interpolated, questionable, and projected.
_ESTIMATES = {"8", "9", "10", "12"}
# The highest or lowest value of an interval is not its mean.
_EXTREMES = {"8": "highest ", "9": "lowest "}


@dataclass(frozen=True)
class _Resource:
    """The content of an entry, with the links that tie it to others."""

    element: Element
    own: str
    up: str
    related: list[str]


def is_green_button(root: Element) -> bool:
    return any(next(root.iter(tag), None) is not None for tag in ("IntervalBlock", "ReadingType", "UsagePoint"))


def green_button_document(root: Element) -> Document:
    reading_types = {
        resource.own or str(number): resource.element for number, resource in _numbered(root, "ReadingType")
    }
    meter_readings = {
        address: resource
        for _, resource in _numbered(root, "MeterReading")
        for address in (resource.own, *resource.related)
    }
    channels = []
    for number, block in _numbered(root, "IntervalBlock"):
        place = f"IntervalBlock {number}"
        addresses = filter(None, (block.up, block.own.partition("/IntervalBlock")[0]))
        owner = next((meter_readings[address] for address in addresses if address in meter_readings), None)
        linked = [reading_types[address] for address in owner.related if address in reading_types] if owner else []
        reading_type = _only(linked or list(reading_types.values()), place)
        address = (owner.own if owner else "") or block.own or block.up
        meter = address.partition("UsagePoint/")[2].partition("/")[0]
        if block.element.find("IntervalReading") is not None:
            channels.append(_channel(block.element, reading_type, meter, place))
    if not channels:
        raise InputError("is a Green Button file without interval readings. Download the usage, not the bill.")
    return Document("Green Button XML", channels)


def _numbered(root: Element, tag: str) -> Iterator[tuple[int, _Resource]]:
    resources = []
    for entry in root.findall("entry") or [root]:
        links = [(link.get("rel"), link.get("href", "").strip().rstrip("/")) for link in entry.findall("link")]
        related = [address for kind, address in links if kind == "related"]
        own, up = (dict(links).get(kind, "") for kind in ("self", "up"))
        resources += [_Resource(element, own, up, related) for element in entry.iter(tag)]
    return enumerate(resources, start=1)


def _only(reading_types: Sequence[Element], place: str) -> Element:
    tags = ("uom", "powerOfTenMultiplier", "flowDirection", "accumulationBehaviour", "dataQualifier")
    if len({tuple(text_at(element, tag) for tag in tags) for element in reading_types}) != 1:
        raise damaged(place, "is not linked to one ReadingType, so its unit is unknown")
    return reading_types[0]


def _channel(block: Element, reading_type: Element, meter: str, place: str) -> Channel:
    exponent = whole_number_in(text_at(reading_type, "powerOfTenMultiplier") or "0", f"{place}, its multiplier")
    if abs(exponent) > 12:
        raise damaged(place, f"has the multiplier 10 to the power of {exponent}")
    rows, estimated = [], 0
    # A reading without a period of its own follows the one before it.
    next_start, usual_duration = text_at(block, "interval/start"), text_at(reading_type, "intervalLength")
    for number, reading in enumerate(block.findall("IntervalReading"), start=1):
        own_place, value = f"{place}, reading {number}", text_at(reading, "value")
        start_s = whole_number_in(text_at(reading, "timePeriod/start") or next_start, f"{own_place}, its start")
        duration = text_at(reading, "timePeriod/duration") or usual_duration
        end_s = start_s + whole_number_in(duration, f"{own_place}, its duration")
        require_span(start_s, end_s, own_place)
        rows.append((start_s, end_s, number_in(value, own_place) * 10.0**exponent if value else nan))
        estimated += any((quality.text or "").strip() in _ESTIMATES for quality in reading.iter("quality"))
        next_start = str(end_s)
    code, flow = text_at(reading_type, "uom"), text_at(reading_type, "flowDirection")
    unit = _EXTREMES.get(text_at(reading_type, "dataQualifier"), "") * (code == "38") + _UNITS.get(code, f"code {code}")
    start_s_column, end_s_column, values = as_columns(rows)
    labels = {
        "meter": meter,
        "flow": _FLOWS.get(flow, flow),
        "unit": unit,
        "commodity": text_at(reading_type, "commodity"),
        "resolution": f"PT{(usual_length_s(end_s_column - start_s_column) or 0) // 60}M",
    }
    is_counter = text_at(reading_type, "accumulationBehaviour") in _COUNTERS and code == "72"
    return Channel(labels, unit, start_s_column, end_s_column, values, is_counter, estimated)
