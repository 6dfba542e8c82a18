"""Apply a site's retention settings."""

from parkgrid.models.control.paths import PAST_DAYS
from parkgrid.scheduler.database.retention import (
    delete_job_runs_before,
    delete_plans_before,
    delete_replaced_revisions_before,
    delete_series_before,
)
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.times.days import DAY


def prune_database(context: JobContext) -> None:
    site, keep, today = context.site, context.site.retention, context.today
    with context.finishing("prune", "retention") as (connection, verdict):
        if keep.series_days:
            days = max(keep.series_days, site.days_of_history_needed)
            delete_series_before(connection, site.name, site.calendar.at(today - days * DAY))
        if keep.plan_days:
            # Curtailment, cuts and tariffs are undone from the plans, for the window and the forecasts' usual days.
            days = max(keep.plan_days, site.uncertainty.window_days + 2, (PAST_DAYS + 2) * bool(site.baselines))
            delete_plans_before(connection, site.name, today - days * DAY)
        if keep.revision_days:
            delete_replaced_revisions_before(connection, site.name, today - keep.revision_days * DAY)
        if keep.job_days:
            delete_job_runs_before(connection, site.name, site.calendar.at(today - keep.job_days * DAY))
        verdict.message = "old rows are deleted"
