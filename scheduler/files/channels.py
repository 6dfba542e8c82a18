"""From the channels of a market or meter document to the site's series."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Flags
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.formats.documents import Channel, Document
from parkgrid.scheduler.files.names import plain_name
from parkgrid.scheduler.files.options import ColumnChoice, TableOptions
from parkgrid.scheduler.files.raw import RawSeries, RawTable, SetAside, on_its_own
from parkgrid.scheduler.files.repeats import without_repeats
from parkgrid.scheduler.files.units import Unit, parse_unit
from parkgrid.scheduler.series.catalogue import Catalogue, SeriesUse
from parkgrid.scheduler.series.readings import Readings

_RESOLUTION = "resolution"
# A published mean is rounded to two decimals, and so are its parts.
_ROUNDING = 0.011


def read_channels(
    document: Document, options: TableOptions, catalogue: Catalogue, common: ColumnChoice, *, is_stream: bool = False
) -> RawTable:
    choices = options.series or {_only_fitting_series(document, catalogue): common}
    found, silent = [], []
    refused: dict[str, str] = {}
    for name, flags in choices.items():
        with on_its_own(name, refused, is_stream):
            choice = flags.of(name, {other: catalogue.use(other).unit for other in choices})
            wanted = _wanted(document.channels, choice, is_stream)
            if not wanted:
                silent.append(name)
                continue
            channels, notes = _one_series(wanted, document.preferred, choice, catalogue.use(name))
            series = _joined(name, channels, choice, options, catalogue, is_stream)
            origin = _origin(channels, document.channels)
            found.append(replace(series, origin=origin, notes=(*notes, *series.notes)))
    return RawTable(document.description, document.zone, found, "", is_stream, refused, silent)


def _only_fitting_series(document: Document, catalogue: Catalogue) -> str:
    """A price can go to the site's only series of prices. What a meter measures, only the user knows."""
    prices = [name for name, use in catalogue.series.items() if use.unit == "per kWh"]
    if len(prices) == 1 and all("/" in channel.unit for channel in document.channels):
        return prices[0]
    raise InputError(
        f"does not say which series of the site it holds. Say --as SERIES, with one of: {', '.join(catalogue.series)}."
    )


def _wanted(channels: Sequence[Channel], choice: ColumnChoice, may_be_silent: bool) -> list[Channel]:
    """A `column` stands for the value of any label."""
    known = dict.fromkeys(label for channel in channels for label in channel.labels)
    conditions = [(plain_name(label).replace(" ", "_"), texts) for label, texts in choice.conditions.items()]
    for label, _ in conditions:
        if label not in known:
            raise InputError(f'has no label "{label}". Give --where one of: {", ".join(known)}.')

    def is_wanted(channel: Channel) -> bool:
        own = {label: plain_name(text) for label, text in channel.labels.items()}
        is_named = choice.column is None or plain_name(str(choice.column)) in own.values()
        return is_named and all(own.get(label, "") in map(plain_name, texts) for label, texts in conditions)

    wanted = list(filter(is_wanted, channels))
    if not wanted and not may_be_silent:
        flags = _choices(channels) or "neither --where nor --column"
        raise InputError(f"has no series that fits --where or --column. In their place, say {flags}.")
    return wanted


def _one_series(
    channels: list[Channel], preferred: Mapping[str, str], choice: ColumnChoice, use: SeriesUse
) -> tuple[list[Channel], list[str]]:
    notes, everything = [], channels
    channels = [channel for channel in channels if _fits(channel, use)] or channels
    channels = [channel for channel in channels if channel.is_counter == bool(choice.counter)] or channels
    for label, text in preferred.items():
        if label not in choice.where:
            channels = [channel for channel in channels if channel.labels.get(label, "") in (text, "")] or channels
    if len(set(map(_identity, channels))) > 1:
        raise InputError(f"holds several series. Pick one with {_choices(channels)}.")
    if left_out := [channel for channel in everything if _identity(channel) != _identity(channels[0])]:
        notes.append(f"Not used: {_origin(left_out, everything)}.")
    return channels, notes


def _fits(channel: Channel, use: SeriesUse) -> bool:
    unit = parse_unit(channel.unit)
    if unit is None:
        return not channel.unit
    # In a header, MWh over a price means per MWh. Here it is a quantity.
    return unit.fits(use.unit) and (unit.dimension == "price") == (use.unit == "per kWh")


def _identity(channel: Channel) -> tuple[tuple[str, str], ...]:
    return tuple((label, text) for label, text in channel.labels.items() if label != _RESOLUTION)


def _telling_labels(channels: Sequence[Channel]) -> list[str]:
    """As few labels as tell all the series apart."""
    identities = [dict(identity) for identity in dict.fromkeys(map(_identity, channels))]
    labels: list[str] = []
    count = 1
    for label in dict.fromkeys(label for identity in identities for label in identity):
        apart = len({tuple(identity.get(each) for each in [*labels, label]) for identity in identities})
        if apart > count:
            labels, count = [*labels, label], apart
    return labels


def _pairs(channels: Sequence[Channel], labels: Sequence[str]) -> list[tuple[str, ...]]:
    pairs = (tuple(f"{label}={channel.labels.get(label, '')}" for label in labels) for channel in channels)
    return list(dict.fromkeys(pairs))[:12]


def _choices(channels: Sequence[Channel]) -> str:
    each = _pairs(channels, _telling_labels(channels))
    return " or ".join(" ".join(f"--where {shlex.quote(pair)}" for pair in pairs) for pairs in each)


def _origin(channels: Sequence[Channel], among: Sequence[Channel]) -> str:
    labels = _telling_labels(among) or [label for label, text in _identity(channels[0]) if text][:2]
    return ", ".join(" ".join(pairs) for pairs in _pairs(channels, labels)) or "its only series"


def _units(channels: Sequence[Channel], choice: ColumnChoice, use: SeriesUse) -> list[Unit]:
    units: list[Unit] = []
    for channel in channels:
        unit = parse_unit(choice.unit or channel.unit)
        if not choice.unit and not channel.unit:
            raise InputError("does not state the unit of its values. Say it with --unit.")
        if unit is None or not (choice.unit or _fits(channel, use)):
            raise InputError(
                f'has values in "{channel.unit[:20]}", but the series is in {use.unit}. Choose another with --as, or '
                "say --unit."
            )
        if units and unit.dimension != units[0].dimension:
            raise InputError(f"mixes {units[0].text} and {unit.text} in one series. Export each on its own.")
        units.append(unit)
    return units


def _joined(
    name: str,
    channels: Sequence[Channel],
    choice: ColumnChoice,
    options: TableOptions,
    catalogue: Catalogue,
    is_stream: bool,
) -> RawSeries:
    label, set_aside, units = catalogue.calendar.label, SetAside(), _units(channels, choice, catalogue.use(name))
    parts = [
        Readings.of(channel.start_s, channel.end_s, channel.values * (unit.factor / units[0].factor))
        for channel, unit in zip(channels, units, strict=True)
    ]

    def drop(dropped: Readings, reason: str) -> None:
        if len(dropped):
            set_aside.add(reason, len(dropped), label(dropped.start_s[0]))

    readings = Readings.joined(parts)
    is_counter = _is_counter(channels, readings, choice)
    if is_counter:
        readings = replace(readings, start_s=readings.end_s)
    if not is_counter and len({channel.labels.get(_RESOLUTION) for channel in channels}) > 1:
        is_repeated = _repeated_in_finer_steps(readings, units[0])
        drop(readings[is_repeated], "the same values are there in finer steps")
        readings = readings[~is_repeated]
        if _overlap(readings):
            flags = " or ".join(f"--where {pairs[0]}" for pairs in _pairs(channels, [_RESOLUTION]))
            raise InputError(f"has different values for the same times in several resolutions. Pick one with {flags}.")
    drop(readings[np.isnan(readings.value)], "marked as missing or unusable")
    settled = without_repeats(readings.start_s, readings.value, options.duplicates, is_stream)
    if settled.conflict:
        raise InputError(
            f"has two different values for {label(readings.start_s[settled.conflict[0]])}. If one corrects the other, "
            "keep one with --duplicates first, last or mean."
        )
    if not is_counter and _overlap(readings):
        raise InputError("has intervals of different lengths that overlap. Get the file again from its sender.")
    for reason, rows in settled.dropped.items():
        drop(readings[rows], reason)
    notes = list(dict.fromkeys(note for channel in channels for note in channel.notes))
    if estimated := sum(channel.estimated for channel in channels):
        notes.append(f"{estimated:,} value(s) are the sender's estimates or substitutes.")
    kept = readings[settled.kept]
    return RawSeries(
        name, "", kept.start_s, settled.values, units[0], is_counter, set_aside, end_s=kept.end_s, notes=tuple(notes)
    )


def _is_counter(channels: Sequence[Channel], readings: Readings, choice: ColumnChoice) -> bool:
    is_counter = channels[0].is_counter if choice.counter is None else choice.counter
    if not is_counter and (readings.start_s == readings.end_s).any():
        raise InputError("has values for moments, not intervals. If they are a meter's readings, say --counter.")
    # Some senders call every value a register's.
    falls = np.diff(readings.value[np.argsort(readings.end_s, kind="stable")]) < 0
    if is_counter and choice.counter is None and 5 * falls.sum() > len(falls):
        raise InputError("calls its values a counter's readings, but they often fall. Say --counter, or --no-counter.")
    return is_counter


def _overlap(readings: Readings) -> bool:
    """Whether intervals overlap that are not the very same."""
    start_s, end_s = np.unique(np.stack([readings.start_s, readings.end_s])[:, ~np.isnan(readings.value)], axis=1)
    return bool((start_s[1:] < end_s[:-1]).any())


def _repeated_in_finer_steps(readings: Readings, unit: Unit) -> Flags:
    """The intervals that shorter ones cover in full, with the same mean."""
    lengths_s, is_repeated = readings.end_s - readings.start_s, np.zeros(len(readings), dtype=bool)
    rates = replace(readings, value=readings.value * (3600 / lengths_s if unit.dimension == "energy" else 1))
    for length_s in np.unique(lengths_s)[1:]:
        rows = np.flatnonzero(lengths_s == length_s)
        edges_s = np.union1d(readings.start_s[rows], readings.end_s[rows])
        coverage, means = rates[(lengths_s < length_s) & ~np.isnan(rates.value)].coverage_and_means(edges_s)
        steps = np.searchsorted(edges_s, readings.start_s[rows])
        is_alone = edges_s[steps + 1] == readings.end_s[rows]
        is_repeated[rows] = is_alone & (coverage[steps] == 1) & (np.abs(means[steps] - rates.value[rows]) <= _ROUNDING)
    return is_repeated
