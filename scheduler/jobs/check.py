"""Try a site's sources and look over its data, storing nothing."""

from contextlib import closing
from dataclasses import dataclass, field
from datetime import date, datetime

from parkgrid.models.errors import ParkgridError
from parkgrid.scheduler.connections.broker import BrokerSession
from parkgrid.scheduler.database.connection import Database
from parkgrid.scheduler.database.series import read_span
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.cleaning.history import cleaned
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.inputs.window import read_window
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.sources.source import Batch


@dataclass
class Findings:
    warnings: list[str] = field(default_factory=list)
    working: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    broken: list[str] = field(default_factory=list)


def check_site(site: Site, database: Database, now: datetime, day: date) -> Findings:
    findings, catalogue = Findings(warnings=site.doubts()), site.catalogue
    with database.read() as connection:
        parts = {name: [readings] for name, readings in read_span(connection, site, day, now).items()}
    for name in site.source:
        for batch in _try_source(site, name, now, findings):
            for series, readings in batch.series.items():
                parts[series].append(catalogue.as_arriving(series, readings, now))
    if site.mqtt:
        try:
            BrokerSession(site.mqtt).close()
            findings.working.append("The MQTT broker for setpoints answers.")
        except ParkgridError as error:
            findings.broken.append(f"mqtt: {error}")
    history = MemoryHistory({name: Readings.joined(found) for name, found in parts.items()}, now)
    _look_over_data(site, history, day, findings)
    return findings


def _try_source(site: Site, name: str, now: datetime, findings: Findings) -> list[Batch]:
    try:
        with closing(site.source[name].open(name, site.catalogue)) as feed:
            batches = list(feed.probe(now))
    except ParkgridError as error:
        findings.broken.append(f"source.{name}: {error}")
        return []
    findings.broken += [f"source.{name}: {batch.refusal}" for batch in batches if batch.refusal]
    count = sum(len(readings) for batch in batches for readings in batch.series.values())
    findings.working.append(
        f"Source {name} answers, and offers {count:,} values"
        + ", which `parkgrid run` will store." * bool(count)
        + "." * (not count)
    )
    return batches


def _look_over_data(site: Site, history: MemoryHistory, day: date, findings: Findings) -> None:
    for name, use in site.catalogue.series.items():
        if not len(history.series[name]) and name not in site.sums:
            findings.missing.append(f'series "{name}" ({use.unit}, for {use.keys[0]}) has no values near {day}.')
    try:
        gather_day(site, history, day)
        findings.working.append(f"{day} has every input that its plan needs.")
    except MissingDataError as error:
        findings.missing.append(f"{day} cannot be planned yet. {error}")
    settings = site.uncertainty
    if site.observed() and settings.learns_from_window:
        count = len(read_window(site, WithBaselines(site, cleaned(site, history), day), day).measured_kw)
        least = min(settings.min_days, settings.window_days)
        line = f"window has {count} complete days of {settings.window_days}"
        if count < least:
            findings.missing.append(f"the {line}. Until it has {least}, plans use a wide box.")
        else:
            findings.working.append(f"The {line}.")
