"""ENTSO-E market documents (IEC 62325-451): prices, load and generation from the Transparency Platform."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.formats.archives import unpacked
from parkgrid.scheduler.files.formats.documents import (
    Channel,
    Document,
    damaged,
    number_in,
    require_span,
    whole_number_in,
)
from parkgrid.scheduler.files.formats.xml_trees import parse_xml, text_at
from parkgrid.scheduler.files.limits import MOST_INTERVALS, require_at_most
from parkgrid.scheduler.files.text import decode_text
from parkgrid.scheduler.times.clock import from_epoch

_LABELS = {
    "area": ("in_Domain.mRID", "inBiddingZone_Domain.mRID", "area_Domain.mRID", "controlArea_Domain.mRID"),
    "out_area": ("out_Domain.mRID", "outBiddingZone_Domain.mRID"),
    "production": ("MktPSRType/psrType",),
    "resource": ("MktPSRType/PowerSystemResources/mRID", "registeredResource.mRID"),
    "contract": ("contract_MarketAgreement.type",),
    "business": ("businessType",),
    "direction": ("flowDirection.direction",),
    "currency": ("currency_Unit.name",),
}
# Sequence 1 is the coupled day-ahead auction. Germany and Austria also publish an earlier, local one as sequence 2.
_PREFERRED = {"contract": "A01", "sequence": "1"}
_PRICES = ("price.amount", "imbalance_Price.amount", "activation_Price.amount", "procurement_Price.amount")
_UNITS = {"MAW": "MW", "MWH": "MWh", "KWT": "kW", "KWH": "kWh", "GWH": "GWh"}
# A01 has a point for every step and A02 for single moments. In A03 a point holds until the next, or the period's end.
_CURVES, _HOLDING_CURVE = ("A01", "A02", "A03"), "A03"
_CANCELLED_OR_WITHDRAWN = ("A09", "A13")
# Days are local ones, and all of Europe changes its clocks at one moment.
_MARKET_ZONE = ZoneInfo("Europe/Brussels")


class AcknowledgementError(InputError):
    """The platform sent its reason for turning a request down, in place of data."""


class NoDataError(AcknowledgementError):
    """The request was right, but nothing is published for it, or not yet."""


def read_entsoe(content: bytes) -> Document:
    """A reply of the platform, zipped or not. `read_channels` takes it on to the site's series."""
    roots = [parse_xml(decode_text(member)[0]) for member in unpacked(content).values()]
    for root in roots:
        if not is_market_document(root):
            raise InputError(f"is <{root.tag[:40]}>, not an ENTSO-E market document. Check where it came from.")
    return Document.joined([market_document(root) for root in roots])


def is_market_document(root: Element) -> bool:
    return root.tag.endswith("_MarketDocument")


def market_document(root: Element) -> Document:
    if root.tag.startswith("Acknowledgement"):
        reason = " ".join(text_at(reason, "text", "code") for reason in root.iter("Reason")).rstrip(".")[:400]
        # The code is 999 for every cause, so only the words tell.
        if "no matching data" in reason.lower():
            raise NoDataError(f'is ENTSO-E\'s answer that it has no data: "{reason}". Ask for other days, or later.')
        raise AcknowledgementError(f'is ENTSO-E\'s refusal of a request: "{reason}". Correct the request.')
    if text_at(root, "docStatus/value") in _CANCELLED_OR_WITHDRAWN:
        raise NoDataError("is a document that ENTSO-E has withdrawn. Ask for these days again.")
    channels: list[Channel] = []
    count = 0
    for number, series in enumerate(root.findall("TimeSeries"), start=1):
        place = f"TimeSeries {number}"
        for period in series.findall("Period") if text_at(series, "cancelledTS") != "A01" else []:
            edges_s = _edges_s(period, place)
            count += len(edges_s)
            require_at_most(count, MOST_INTERVALS, "values")
            for channel in _channels(root, series, period, edges_s, place):
                # A period can hold several categories, each with a value for every step.
                count += len(channel.values) * bool(channel.labels["category"])
                require_at_most(count, MOST_INTERVALS, "values")
                channels.append(channel)
    if not channels:
        raise NoDataError("is an ENTSO-E document without any period of values. Ask for other days, or later.")
    return Document(f"ENTSO-E XML, type {text_at(root, 'type')[:10] or 'not stated'}", channels, _PREFERRED)


def _channels(root: Element, series: Element, period: Element, edges_s: Integers, place: str) -> Iterator[Channel]:
    curve = text_at(series, "curveType") or "A01"
    if curve not in _CURVES:
        raise InputError(f"{place}: has curve type {curve[:10]}, which is not made of steps. Ask for A01 or A03.")
    labels = {name: text_at(series, *paths) for name, paths in _LABELS.items()}
    labels["process"] = text_at(root, "process.processType")
    labels["sequence"] = text_at(series, "classificationSequence_AttributeInstanceComponent.position") or "1"
    labels["resolution"] = f"PT{(edges_s[1] - edges_s[0]) // 60}M"
    if "T" not in text_at(period, "resolution"):
        labels["resolution"] = text_at(period, "resolution")
    for (tag, category), points in _points(period, len(edges_s) - 1, place).items():
        steps, values = np.array(sorted(points)), np.array([points[step] for step in sorted(points)])
        if curve == _HOLDING_CURVE:
            values = np.repeat(values, np.diff(steps, append=len(edges_s) - 1))
            steps = np.arange(steps[0], len(edges_s) - 1)
        notes = []
        if labels["sequence"] != "1":
            notes.append(f"This is auction sequence {labels['sequence']}; the coupled day-ahead market is sequence 1.")
        if len(steps) < len(edges_s) - 1:
            notes.append("Some positions have no point, and the curve type does not fill them; they stay empty.")
        own_labels = labels | {"measure": tag, "category": category}
        yield Channel(own_labels, _unit(series, tag), edges_s[steps], edges_s[steps + 1], values, notes=tuple(notes))


def _points(period: Element, step_count: int, place: str) -> dict[tuple[str, str], dict[int, float]]:
    """For each kind of value and each category of price, the values by their step from 0."""
    found: dict[tuple[str, str], dict[int, float]] = {}
    for point in period.findall("Point"):
        position = whole_number_in(text_at(point, "position"), f"{place}, a position")
        own_place = f"{place}, position {position}"
        if not 1 <= position <= step_count:
            raise damaged(own_place, f"lies outside its period of {step_count} steps")
        tags = [tag for tag in (*_PRICES, "quantity") if text_at(point, tag)]
        if not tags:
            # Skipping it would let the point before hold in its place.
            raise damaged(own_place, "has no price or quantity")
        for tag in tags:
            value = number_in(text_at(point, tag), own_place)
            points = found.setdefault((tag, text_at(point, "imbalance_Price.category")), {})
            if points.setdefault(position - 1, value) != value:
                raise damaged(own_place, "has two different values")
    return found


def _edges_s(period: Element, place: str) -> Integers:
    start_s, end_s = (_moment_s(text_at(period, f"timeInterval/{side}"), place) for side in ("start", "end"))
    require_span(start_s, end_s, place)
    resolution = text_at(period, "resolution")
    found = re.fullmatch(r"PT([1-9]\d{0,3})([MH])|P([1-9])D", resolution, re.ASCII)
    if not found:
        raise InputError(f'{place}: has the resolution "{resolution[:20]}". Ask for minutes, hours or days.')
    step_s = int(found[3]) * 86400 if found[3] else int(found[1]) * (60 if found[2] == "M" else 3600)
    count = round((end_s - start_s) / step_s)
    require_at_most(count, MOST_INTERVALS, "values")
    edges_s = start_s + step_s * np.arange(count + 1)
    if found[3] and (edges_s[-1] != end_s or start_s % 86400):
        first = from_epoch(start_s).astimezone(_MARKET_ZONE)
        edges_s = np.array([int((first + timedelta(seconds=step * step_s)).timestamp()) for step in range(count + 1)])
    if not count or edges_s[-1] != end_s:
        raise damaged(place, f"its period is no whole number of steps of {resolution}")
    return edges_s


def _moment_s(text: str, place: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise damaged(place, f'"{text[:40]}" is not a date and time') from None
    if moment.tzinfo is None:
        raise damaged(place, f'"{text[:40]}" lacks its zone')
    return int(moment.timestamp())


def _unit(series: Element, tag: str) -> str:
    if tag == "quantity":
        code = text_at(series, "quantity_Measure_Unit.name", "quantity_Measurement_Unit.name", "measurement_Unit.name")
        return _UNITS.get(code.upper(), code)
    code = text_at(series, "price_Measure_Unit.name", "price_Measurement_Unit.name")
    return code and f"{text_at(series, 'currency_Unit.name')}/{_UNITS.get(code.upper(), code)}"
