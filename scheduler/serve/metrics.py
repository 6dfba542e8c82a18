"""Prometheus metrics, read from the database at each scrape, so that a restart changes none of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from parkgrid.models.errors import cause_of
from parkgrid.models.plan import Status
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import Database, Transaction
from parkgrid.scheduler.database.freshness import finding_counts_by_site, last_known_ends_s
from parkgrid.scheduler.database.job_runs import Tallies, last_run, tallies_by_site
from parkgrid.scheduler.database.outbox import undelivered
from parkgrid.scheduler.database.plan_reading import (
    count_revisions,
    fitted_set_row,
    furthest_plan,
    latest_plan,
    rows_of_plan,
)
from parkgrid.scheduler.database.settlements import deviations_of, forecast_errors_of, recent_settlements
from parkgrid.scheduler.jobs.agenda import JOBS, overdue_days
from parkgrid.scheduler.jobs.context import log
from parkgrid.scheduler.jobs.pushing import PUSH
from parkgrid.scheduler.present.console.health import oldest_end_s
from parkgrid.scheduler.series.findings import Reason
from parkgrid.scheduler.serve.remembered import Remembered
from parkgrid.scheduler.serve.served import Served, by_database
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import Clock
from parkgrid.scheduler.times.days import DAY

# How many settled days the shares of days are taken over.
RECORD_DAYS = 60
FINDING_DAYS = 31

# Each metric's labels after `site`, and its meaning. "The plan" is the day-ahead plan for the latest day that has one.
METRICS: dict[str, tuple[tuple[str, ...], str]] = {
    "database_up": ((), "Whether the site's database answered this scrape"),
    "site_file_valid": ((), "0 while an edited site file is refused"),
    "site_simulated": ((), "1 if the site's data is simulated"),
    "plan_overdue": ((), "1 if today has no plan, or tomorrow none 30 minutes after plan.at"),
    "plan_present": (("day",), "Whether today and tomorrow have a plan"),
    "plan_fallback": (("day",), "Whether the newest plan for today and for tomorrow is a fallback"),
    "plan_unserved_kwh": (("day",), "Unserved energy under the forecast in the newest plan for today and for tomorrow"),
    "last_plan_timestamp_seconds": ((), "When the plan was made; 0 before the first"),
    "plan_age_seconds": ((), "The plan's age on the daemon's clock"),
    "plan_day_timestamp_seconds": ((), "When the plan's day begins"),
    "plan_status": (("status",), "1 for the plan's status"),
    "plan_info": (("method", "set", "cause"), "How the plan was made, and the cause of a step down"),
    "plan_certified": ((), "Whether the plan's worst case is proven"),
    "plan_objective": ((), "The plan's objective, which is its upper bound"),
    "plan_lower_bound": ((), "The proven lower bound on the objective"),
    "plan_gap_ratio": ((), "The distance between the bounds, as a share of the objective"),
    "plan_worst_case_cost": ((), "The plan's cost in the worst case of its set"),
    "plan_forecast_cost": ((), "The plan's cost if the forecast comes true"),
    "plan_ceiling": ((), "The cost that the day should stay under"),
    "plan_confidence_ratio": ((), "The share of days on which the ceiling should hold"),
    "plan_emissions_kg": ((), "The plan's CO2 under the forecast"),
    "plan_cost": (("outcome", "kind"), "The plan's cost by kind"),
    "plan_iterations": ((), "The plan's C&CG iterations"),
    "plan_solve_seconds": ((), "The time to fit, build and solve the plan"),
    "plan_warnings": ((), "How many warnings the plan has"),
    "set_k_min": ((), "The largest k_min of the plan's set"),
    "set_window_days": ((), "The complete days that the plan's set was fitted to"),
    "last_redispatch_timestamp_seconds": ((), "When today was last revised"),
    "redispatch_revisions": ((), "How often today has been revised"),
    "settled_day_timestamp_seconds": ((), "When the latest settled day began"),
    "settled_cost": ((), "That day's bill"),
    "settled_metered": ((), "1 if that bill is from the grid meter, 0 if it is estimated"),
    "settled_idle_cost": ((), "What that day would have cost without control"),
    "settled_hindsight_cost": ((), "What that day's plan would have cost with the whole day known"),
    "settled_saving": ((), "That day's saving against no control"),
    "settled_plan_followed": ((), "Whether that day's meters matched the instructions"),
    "settled_deviation_kwh": (
        ("asset", "quantity"),
        "How far each metered asset strayed from its instructions that day",
    ),
    "settled_month_peak_kw": ((), "The highest import of that day's month, up to its end"),
    "settled_ceiling": ((), "That day's ceiling"),
    "settled_within_worst_case": ((), "Whether that day stayed under its worst case"),
    "settled_inside_set_ratio": ((), "The share of that day's steps that lay in the set"),
    "settled_imbalance_kwh": ((), "That day's imbalance"),
    "settled_unserved_kwh": ((), "That day's unserved energy"),
    "forecast_rmse_kw": (("series", "forecast"), "The root mean square error of that day's day-ahead forecast"),
    "forecast_mae_kw": (("series", "forecast"), "Its mean absolute error"),
    "forecast_bias_kw": (("series", "forecast"), "Its mean error; positive if it was too high"),
    "worst_case_held_ratio": ((), f"The share of the last {RECORD_DAYS} settled days under their worst case"),
    "ceiling_held_ratio": ((), f"The share of the last {RECORD_DAYS} settled days under their ceiling"),
    "ceiling_record_days": ((), "How many days that share rests on"),
    "data_age_seconds": (
        ("series", "role"),
        "Now less the end of the latest value; negative if known ahead, +Inf without any",
    ),
    "readings_set_aside": (("series", "reason"), f"Readings of the last {FINDING_DAYS} days that nothing uses"),
    "readings_restated": (("series", "reason"), "Readings and gaps of those days that count otherwise than they came"),
    "rows_ingested_total": (("source",), "New and corrected values stored"),
    "rows_set_aside_total": (("source",), "Rows that were not stored"),
    "source_up": (("source",), "Whether the source's latest pull worked"),
    "source_last_success_timestamp_seconds": (("source",), "When a pull last worked"),
    "source_pull_seconds": (("source",), "How long that pull took"),
    # Prometheus keeps the label "job" for itself.
    "job_failures_total": (("task",), "Job runs that failed or stepped down"),
    "job_last_failure_timestamp_seconds": (("task", "cause"), "When a job last failed for each cause"),
    "outbox_pending": ((), "MQTT messages that the broker has not yet confirmed"),
}

# A metric's name, its value or None where there is none, and its labels.
Sample = tuple[str, float | None, *tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class DatabaseCollector:
    sites: Sequence[Served]
    clock: Clock
    _remembered: Remembered[list[Sample]] = field(default_factory=lambda: Remembered(_of_plans_and_jobs), init=False)

    def collect(self) -> Iterator[Metric]:
        families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                f"parkgrid_{name}", meaning, labels=["site", *labels]
            )
            for name, (labels, meaning) in METRICS.items()
        }
        for database, group in by_database(self.sites).items():
            found = self._read(database, group)
            for served in group:
                site = served.site
                samples: list[Sample] = [
                    ("database_up", site.name in found),
                    ("site_file_valid", served.file_problem is None),
                    ("site_simulated", site.site.simulated),
                ]
                for name, value, *labels in samples + found.get(site.name, []):
                    if value is not None:
                        families[name].add_metric([site.name, *labels], float(value))
        yield from families.values()

    def _read(self, database: Database, group: Sequence[Served]) -> dict[str, list[Sample]]:
        now = self.clock()
        try:
            with self._remembered.reading(database, group, now) as (remembered, connection):
                ends_s, tallies = last_known_ends_s(connection, now), tallies_by_site(connection)
                findings = finding_counts_by_site(connection, int((now - FINDING_DAYS * DAY).timestamp()))
            return {
                site.name: [
                    *_with_plan_age(remembered[site.name], now),
                    *_data(site, ends_s, findings[site.name], now),
                    *_totals(site, tallies[site.name]),
                ]
                for site in (served.site for served in group)
            }
        except Exception as error:
            # Raising would turn the whole scrape into an error, just when it matters most.
            log.debug("Metrics: %s", cause_of(error))
            return {}


def _of_plans_and_jobs(served: Served, connection: Transaction, now: datetime) -> list[Sample]:
    return [sample for read in (_days, _plan, _settled, _work) for sample in read(served.site, connection, now)]


def _with_plan_age(samples: list[Sample], now: datetime) -> Iterator[Sample]:
    for sample in samples:
        yield sample
        if sample[0] == "last_plan_timestamp_seconds" and sample[1]:
            yield "plan_age_seconds", now.timestamp() - sample[1]


def _days(site: Site, connection: Transaction, now: datetime) -> Iterator[Sample]:
    yield "plan_overdue", bool(overdue_days(site, connection, now))
    today = site.calendar.day_of(now)
    for label, day in (("today", today), ("tomorrow", today + DAY)):
        plan = latest_plan(connection, site.name, day, kind=None)
        yield "plan_present", plan is not None, label
        yield "plan_fallback", plan is not None and plan.status == "fallback", label
        yield "plan_unserved_kwh", plan and plan.unserved_kwh, label
        if day == today:
            yield "redispatch_revisions", count_revisions(connection, site.name, day)
            if plan and plan.kind == "intraday":
                yield "last_redispatch_timestamp_seconds", plan.created_at.timestamp()


def _plan(site: Site, connection: Transaction, now: datetime) -> Iterator[Sample]:
    plan = furthest_plan(connection, site.name)
    yield "last_plan_timestamp_seconds", plan.created_at.timestamp() if plan else 0
    if plan is None:
        return
    fitted = fitted_set_row(connection, plan.id)
    yield "plan_day_timestamp_seconds", site.calendar.start_s(plan.day)
    for status in get_args(Status):
        yield "plan_status", plan.status == status, status
    yield "plan_info", 1, plan.method, fitted.kind if fitted else "none", (plan.cause or "none").partition(":")[0]
    for name in (
        "certified",
        "objective",
        "lower_bound",
        "worst_case_cost",
        "forecast_cost",
        "ceiling",
        "emissions_kg",
        "iterations",
        "solve_seconds",
    ):
        yield f"plan_{name}", getattr(plan, name)
    yield "plan_gap_ratio", plan.gap
    yield "plan_confidence_ratio", plan.confidence
    yield "plan_warnings", len(plan.warnings.splitlines())
    yield "set_k_min", fitted and fitted.k_min
    yield "set_window_days", fitted and fitted.window_days
    for cost in rows_of_plan(connection, tables.costs, plan.id):
        yield "plan_cost", cost.cost, cost.outcome, cost.kind


def _settled(site: Site, connection: Transaction, now: datetime) -> Iterator[Sample]:
    days = recent_settlements(connection, site.name, RECORD_DAYS)
    for latest in days[:1]:
        yield "settled_day_timestamp_seconds", site.calendar.start_s(latest.day)
        yield "settled_cost", latest.realised_cost
        yield "settled_metered", latest.cost_basis == "metered"
        for name in ("idle_cost", "hindsight_cost", "plan_followed", "month_peak_kw"):
            yield f"settled_{name}", getattr(latest, name)
        yield "settled_saving", None if latest.idle_cost is None else latest.idle_cost - latest.realised_cost
        for strayed in deviations_of(connection, site.name, latest.day):
            yield "settled_deviation_kwh", strayed.deviation_kwh, strayed.asset, strayed.quantity
        for error in forecast_errors_of(connection, site.name, latest.day):
            for name in ("rmse_kw", "mae_kw", "bias_kw"):
                yield f"forecast_{name}", getattr(error, name), error.series, error.forecast
        yield "settled_ceiling", latest.ceiling
        yield "settled_within_worst_case", latest.within_worst_case
        yield "settled_inside_set_ratio", latest.share_inside_set
        yield "settled_imbalance_kwh", latest.imbalance_kwh
        yield "settled_unserved_kwh", latest.unserved_kwh
    for bound in ("worst_case", "ceiling"):
        verdicts = [verdict for day in days if (verdict := getattr(day, f"within_{bound}")) is not None]
        yield f"{bound}_held_ratio", sum(verdicts) / len(verdicts) if verdicts else None
    yield "ceiling_record_days", len(verdicts)


def _data(
    site: Site, ends_s: Mapping[tuple[str, str], int | None], findings: Mapping[tuple[str, Reason], int], now: datetime
) -> Iterator[Sample]:
    for name, use in site.catalogue.series.items():
        end_s = oldest_end_s(site, name, lambda term: ends_s.get((site.name, term)))
        yield "data_age_seconds", now.timestamp() - end_s, name, use.role.name.lower()
    for (name, reason), count in findings.items():
        yield "readings_set_aside" if reason.sets_aside else "readings_restated", count, name, reason.name.lower()


def _work(site: Site, connection: Transaction, now: datetime) -> Iterator[Sample]:
    for source in site.source:
        last = last_run(connection, site.name, "ingest", source)
        yield "source_up", last and last.status == "done", source
    yield "outbox_pending", len(undelivered(connection, site.name, now)) if site.mqtt else None


def _totals(site: Site, tallies: Tallies) -> Iterator[Sample]:
    for source in dict.fromkeys(["import", *[PUSH] * (("rows_ingested", PUSH) in tallies), *site.source]):
        yield "rows_ingested_total", tallies.get(("rows_ingested", source), 0), source
        yield "rows_set_aside_total", tallies.get(("rows_set_aside", source), 0), source
    for source in site.source:
        yield "source_last_success_timestamp_seconds", tallies.get(("source_pulled_at", source)), source
        yield "source_pull_seconds", tallies.get(("source_seconds", source)), source
    for job in JOBS:
        yield "job_failures_total", tallies.get(("job_failures", job), 0), job
    for (name, label), value in tallies.items():
        if name == "failed_at":
            yield "job_last_failure_timestamp_seconds", value, *label.split(" ", 1)
