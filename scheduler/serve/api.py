"""The read-only API under /api/v1."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from fastapi import Path as InPath
from pydantic import BaseModel

from parkgrid.scheduler.database.plan_reading import has_details, load_plan, plan_row
from parkgrid.scheduler.database.views import read_view
from parkgrid.scheduler.present.document import plan_document
from parkgrid.scheduler.present.spreadsheets import csv_text
from parkgrid.scheduler.serve.api_rows import DeviationRow, JobRow, PlanRow, SetpointRow, SettlementRow, SiteRow
from parkgrid.scheduler.serve.served import Served
from parkgrid.scheduler.times.clock import Clock
from parkgrid.scheduler.times.days import DAY

MOST_DAYS_AT_ONCE = 366
_MOST_SCHEDULE_DAYS = 31
_ALL_ROWS = 1 << 30
_EARLIEST, _LATEST = date(1971, 1, 1), date(2200, 1, 1)

Format = Annotated[Literal["json", "csv"], Query(alias="format")]
Day = Annotated[date | None, Query(ge=_EARLIEST, le=_LATEST, description="The first local day.")]
_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {}}},
    401: {"description": "The bearer token is missing or wrong."},
    404: {"description": "No such site or plan."},
    503: {"description": "The database is away."},
}


def find_site(sites: Sequence[Served], name: str | None) -> Served:
    found = [served for served in sites if served.site.name == name or (name is None and len(sites) == 1)]
    if not found:
        names = ", ".join(served.site.name for served in sites)
        raise HTTPException(404, f"No such site. Add ?site= with one of: {names}.")
    return found[0]


def api_router(sites: Sequence[Served], clock: Clock) -> APIRouter:
    router = APIRouter(prefix="/api/v1", responses=_ANSWERS)

    def chosen_site(
        site: Annotated[str | None, Query(description="May be left out where there is only one.")] = None,
    ) -> Any:
        return find_site(sites, site)

    Chosen = Annotated[Any, Depends(chosen_site)]

    def span(served: Served, day: date | None, days: int, last_offset: int) -> tuple[date, date]:
        first = day or served.site.calendar.day_of(clock()) + (last_offset - days + 1) * DAY
        return first, first + (days - 1) * DAY

    def rows(
        served: Served,
        view: str,
        model: type[BaseModel],
        form: str,
        days: tuple[date, date] | None,
        order: Sequence[str],
        limit: int = _ALL_ROWS,
    ) -> Any:
        with served.database.read() as connection:
            found = read_view(connection, view, model.model_fields, served.site.name, days, order, limit)
        return _answer(model, found, form)

    @router.get("/sites", response_model=list[SiteRow], summary="The sites that this daemon runs")
    def list_sites(form: Format = "json") -> Any:
        found = [
            {
                "site": site.name,
                "timezone": site.site.timezone,
                "currency": site.site.currency,
                "step_minutes": site.calendar.step_minutes,
                "simulated": site.site.simulated,
            }
            for site in (served.site for served in sites)
        ]
        return _answer(SiteRow, found, form)

    @router.get(
        "/schedule",
        response_model=list[SetpointRow],
        summary="The setpoints in force; by default for today and tomorrow",
    )
    def schedule(
        served: Chosen,
        day: Day = None,
        days: Annotated[int | None, Query(ge=1, le=_MOST_SCHEDULE_DAYS)] = None,
        form: Format = "json",
    ) -> Any:
        count = days or (1 if day else 2)
        return rows(
            served,
            "current_schedule",
            SetpointRow,
            form,
            span(served, day, count, count - 1),
            ["time", "asset", "quantity"],
        )

    @router.get(
        "/plans",
        response_model=list[PlanRow],
        summary="Published plans, newest first; by default of the week to tomorrow",
    )
    def plans(
        served: Chosen,
        day: Day = None,
        days: Annotated[int | None, Query(ge=1, le=MOST_DAYS_AT_ONCE)] = None,
        form: Format = "json",
    ) -> Any:
        return rows(
            served, "plan_summary", PlanRow, form, span(served, day, days or (1 if day else 7), 1), ["-plan_id"]
        )

    @router.get("/plans/{plan_id}", summary="One plan in full, as `parkgrid plan --json` prints it")
    def plan(served: Chosen, plan_id: Annotated[int, InPath(ge=1, le=2**62)]) -> dict[str, Any]:
        with served.database.read() as connection:
            row = plan_row(connection, plan_id)
            if row is None or row.site != served.site.name or not has_details(connection, plan_id):
                raise HTTPException(404, "The site has no such plan, or retention has removed its details.")
            return plan_document(load_plan(connection, plan_id))

    @router.get("/settlements", response_model=list[SettlementRow], summary="Settled days; by default the last 30")
    def settlements(
        served: Chosen,
        day: Day = None,
        days: Annotated[int | None, Query(ge=1, le=MOST_DAYS_AT_ONCE)] = None,
        form: Format = "json",
    ) -> Any:
        return rows(
            served,
            "settlement_summary",
            SettlementRow,
            form,
            span(served, day, days or (1 if day else 30), -1),
            ["day"],
        )

    @router.get(
        "/deviations",
        response_model=list[DeviationRow],
        summary="How far each asset strayed; by default in the last 30 days",
    )
    def deviations(
        served: Chosen,
        day: Day = None,
        days: Annotated[int | None, Query(ge=1, le=MOST_DAYS_AT_ONCE)] = None,
        form: Format = "json",
    ) -> Any:
        return rows(
            served,
            "asset_deviations",
            DeviationRow,
            form,
            span(served, day, days or (1 if day else 30), -1),
            ["day", "asset"],
        )

    @router.get("/jobs", response_model=list[JobRow], summary="The latest job runs")
    def jobs(served: Chosen, limit: Annotated[int, Query(ge=1, le=10_000)] = 100, form: Format = "json") -> Any:
        return rows(served, "job_history", JobRow, form, None, ["-last_at"], limit)

    return router


def _answer(model: type[BaseModel], rows: list[dict[str, Any]], form: str) -> Any:
    if form == "json":
        return rows
    return Response(csv_text(list(model.model_fields), (row.values() for row in rows)), media_type="text/csv")
