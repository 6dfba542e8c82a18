"""Try a site's sources, look over its numbers and rehearse a day's plan, storing nothing."""

import re
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from parkgrid.models.errors import ParkgridError
from parkgrid.scheduler.connections.broker import BrokerSession
from parkgrid.scheduler.database.connection import DatabaseUnavailableError
from parkgrid.scheduler.database.series import read_readings
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.gathering import Inputs
from parkgrid.scheduler.inputs.signing import signed_decisions
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.inputs.window import read_window
from parkgrid.scheduler.jobs.announce import require_own_client_id
from parkgrid.scheduler.jobs.checking.figures import DailySizes, Figures
from parkgrid.scheduler.jobs.checking.forecast_keys import ways_round
from parkgrid.scheduler.jobs.checking.meter_units import meter_doubts
from parkgrid.scheduler.jobs.checking.price_units import price_doubts
from parkgrid.scheduler.jobs.checking.ratio_units import ratio_doubts
from parkgrid.scheduler.jobs.checking.rehearsal import (
    ContextWithOffers,
    easiest_day,
    refused_clock_change,
    rehearse,
    rehearse_full_window,
)
from parkgrid.scheduler.jobs.checking.size_units import size_doubts
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.plan import day_inputs
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.days import DAY


@dataclass
class Findings:
    warnings: list[str] = field(default_factory=list)
    working: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    broken: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Typed:
    """How the user would type the commands that cures name."""

    run_once: str
    import_flags: str


class _UndoError(Exception):
    """Rolls a write back."""


class SiteCheck:
    def __init__(self, context: JobContext, day: date, days: int, typed: Typed) -> None:
        self._context, self._site, self._day, self._days, self._typed = context, context.site, day, days, typed
        self.findings = Findings(warnings=self._site.doubts())
        # Whether `plan` would succeed now, and why it never would until something is corrected.
        self.can_plan = False
        self.refusal: ParkgridError | None = None
        self._offered: dict[str, list[Readings]] = {}
        self._sources: dict[str, str] = {}

    def run(self) -> "SiteCheck":
        for name in self._site.source:
            self._try_source(name)
        self._try_broker()
        self._look_over_series()
        try:
            self._try_planning()
        except DatabaseUnavailableError:
            raise
        except ParkgridError as error:
            self.refusal = error
        else:
            self.findings.warnings += filter(None, [refused_clock_change(self._site, self._day)])
        return self

    def _try_source(self, name: str) -> None:
        catalogue, now, findings = self._site.catalogue, self._context.now, self.findings
        try:
            with closing(self._site.source[name].open(name, catalogue)) as feed:
                batches = list(feed.probe(now))
        except ParkgridError as error:
            findings.broken.append(f"source.{name}: {error}")
            return
        findings.broken += [f"source.{name}: {batch.refusal}" for batch in batches if batch.refusal]
        count = sum(len(readings) for batch in batches for readings in batch.series.values())
        findings.working.append(
            f"Source {name} answers, and offers {count:,} values"
            + ", which `parkgrid run` will store." * bool(count)
            + "." * (not count)
        )
        for batch in batches:
            for series, readings in batch.series.items():
                self._offered.setdefault(series, []).append(catalogue.as_arriving(series, readings, now))
                self._sources[series] = name

    @cached_property
    def _offers(self) -> MemoryHistory:
        """Only for after the sources have been tried."""
        return MemoryHistory({name: Readings.joined(parts) for name, parts in self._offered.items()}, self._context.now)

    def _try_broker(self) -> None:
        if not self._site.mqtt:
            return
        try:
            require_own_client_id(self._site)
            BrokerSession(self._site.mqtt).close()
            self.findings.working.append("The MQTT broker for setpoints answers.")
        except ParkgridError as error:
            self.findings.broken.append(f"mqtt: {error}")

    def _look_over_series(self) -> None:
        site, now = self._site, self._context.now
        span = site.span_needed(self._day)[0], site.span_needed(self._day + (self._days - 1) * DAY)[1]
        sizes = {}
        for name, use in site.catalogue.series.items():
            with self._context.database.read() as connection:
                stored = read_readings(connection, site.name, name, *span)
            is_known = stored.known_s <= now.timestamp()
            readings = Readings.joined([self._offers.readings(name, *span), stored[is_known]])
            # What a sum lacks is told of its terms.
            if not len(readings) and name not in site.sums:
                self.findings.missing.append(
                    f'series "{name}" ({use.unit}, for {use.keys[0]}) has no values near {self._day}.'
                )
            if corrected := np.isin(stored.start_s[~is_known], stored.start_s[is_known]).sum():
                self.findings.warnings.append(
                    f'{corrected:,} values of "{name}" were corrected later than --now, so a plan at that time takes '
                    "the old ones. Give a later --now."
                )
            if found := DailySizes.of(site, readings):
                sizes[name] = found
        figures, doubted = Figures(site, sizes, self._sources, self._typed.import_flags), size_doubts(site)
        doubts = [*price_doubts(figures), *doubted.values(), *meter_doubts(figures, doubted), *ratio_doubts(figures)]
        # A series that several keys name is doubted once.
        self.findings.warnings += dict.fromkeys(doubts)

    def _gather(self, context: JobContext) -> Inputs:
        with context.database.read() as connection:
            signed = signed_decisions(self._site, connection, context.now, self._day, self._days)
            return day_inputs(context, connection, self._day, self._days, False, signed)

    def _try_planning(self) -> None:
        try:
            inputs = self._gather(self._context)
        except MissingDataError as error:
            self._try_with_offers(error)
            return
        self._rehearse(inputs)
        self.findings.working.append(f"{self._day} has every input that its plan needs, and a schedule that fits.")
        self.can_plan = self._can_write()

    def _try_with_offers(self, lack: MissingDataError) -> None:
        site, now, opening = self._site, self._context.now, f"{self._day} cannot be planned yet."
        context = ContextWithOffers(site, self._context.database, now, offers=self._offers)
        if self._offered:
            try:
                inputs = self._gather(context)
            except MissingDataError as error:
                lack = error
            else:
                self.findings.missing.append(
                    f"{opening} {self._day} has every input with what the sources offer, but `plan` reads only "
                    f"what is stored. Store it with `{self._typed.run_once}`."
                )
                self._rehearse(inputs)
                return
        needed = [name for name, use in site.catalogue.series.items() if use.is_needed_ahead]
        lacking = [name for name in [*needed, *site.baselines] if re.search(f'(for|;) "{re.escape(name)}" ', lack.gaps)]
        ways = [way for name in lacking for way in ways_round(site, name)]
        self.findings.missing.append(" ".join([opening, str(lack), *ways]))
        with context.database.read() as connection:
            history = WithBaselines(site, context.history(connection), self._day)
            self._describe_window(len(read_window(site, history, self._day).measured_kw))
        request = easiest_day(site, self._day)
        rehearse(request.for_expected())
        rehearse_full_window(request)

    def _rehearse(self, inputs: Inputs) -> None:
        self.findings.warnings += inputs.notes
        self._describe_window(len(inputs.request.window.measured_kw))
        rehearse(inputs.request)
        rehearse_full_window(inputs.request)

    def _describe_window(self, count: int) -> None:
        settings = self._site.uncertainty
        if not (self._site.observed() and settings.learns_from_window):
            return
        least = min(settings.min_days, settings.window_days)
        line = f"window has {count} complete days of {settings.window_days}"
        if count < least:
            self.findings.missing.append(f"the {line}. Until it has {least}, plans use a wide box.")
        else:
            self.findings.working.append(f"The {line}.")

    def _can_write(self) -> bool:
        try:
            with suppress(_UndoError), self._context.write():
                raise _UndoError
        except DatabaseUnavailableError as error:
            self.findings.missing.append(f"{self._day} cannot be planned yet, since no plan can be stored. {error}")
            return False
        return True
