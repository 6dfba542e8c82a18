"""The routes under /api/v1 that read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from fastapi import Path as InPath
from pydantic import BaseModel

from parkgrid.scheduler.database.plan_reading import has_details, latest_plan, load_plan, plan_row
from parkgrid.scheduler.database.views import read_view
from parkgrid.scheduler.present.document import plan_document
from parkgrid.scheduler.present.nomination import NoPlanError, read_nomination
from parkgrid.scheduler.present.spreadsheets import csv_text
from parkgrid.scheduler.serve.api_rows import (
    ActionRow,
    DeviationRow,
    JobRow,
    PlanRow,
    SetpointRow,
    SettlementRow,
    SiteRow,
)
from parkgrid.scheduler.serve.parameters import (
    ANSWERS,
    MOST_DAYS_AT_ONCE,
    Day,
    Days,
    Format,
    Names,
    SiteName,
    StrictRoute,
    asked_day,
    find_site,
    invalid,
)
from parkgrid.scheduler.serve.served import Served
from parkgrid.scheduler.times.clock import Clock
from parkgrid.scheduler.times.days import DAY

_MOST_SCHEDULE_DAYS = 31
_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


@dataclass(frozen=True)
class _Table:
    """One request for the rows of a view."""

    served: Served
    today: date
    day: date | None
    form: str

    def span(self, days: int | None, usual_days: int, last_offset: int) -> tuple[date, date]:
        """Without a first day, it ends `last_offset` days from today."""
        count = days or (1 if self.day else usual_days)
        first = self.day or self.today + (last_offset - count + 1) * DAY
        return first, first + (count - 1) * DAY

    def rows(self, view: str, model: type[BaseModel], order: Sequence[str], **wanted: Any) -> list[dict[str, Any]]:
        with self.served.database.read() as connection:
            return read_view(connection, view, model.model_fields, self.served.site.name, order=order, **wanted)

    def moments(self, days: tuple[date, date]) -> tuple[datetime, datetime]:
        calendar = self.served.site.calendar
        return calendar.at(days[0]), calendar.at(days[1] + DAY)


def api_router(sites: Sequence[Served], clock: Clock) -> APIRouter:
    router = APIRouter(prefix="/api/v1", responses=ANSWERS, route_class=StrictRoute)

    def asked_table(site: SiteName = None, day: Day = None, form: Format = "json") -> _Table:
        served, now = find_site(sites, site), clock()
        return _Table(served, served.site.calendar.day_of(now), asked_day(served.site, day, now), form)

    Table = Annotated[_Table, Depends(asked_table)]

    def table_route(path: str, model: type[BaseModel], summary: str) -> Callable[[Callable[..., Any]], object]:
        return router.get(path, response_model=list[model], summary=summary, responses=_CSV)  # type: ignore[valid-type]

    @table_route("/sites", SiteRow, "The sites that this daemon runs; with day or days, those with a plan for each")
    def list_sites(site: SiteName = None, day: Day = None, days: Days = None, form: Format = "json") -> Any:
        chosen = [
            asked_table(name, day) for name in ([served.site.name for served in sites] if site is None else [site])
        ]
        found = [
            {
                "site": own.name,
                "timezone": own.site.timezone,
                "currency": own.site.currency,
                "step_minutes": own.calendar.step_minutes,
                "simulated": own.site.simulated,
            }
            for own in (table.served.site for table in chosen if not (day or days) or _is_planned(table, days or 1))
        ]
        return _answer(SiteRow, found, form)

    @table_route("/schedule", SetpointRow, "The setpoints in force; by default for today and tomorrow")
    def schedule(
        table: Table,
        asset: Names,
        quantity: Names,
        days: Annotated[int | None, Query(ge=1, le=_MOST_SCHEDULE_DAYS)] = None,
    ) -> Any:
        span = table.span(days, 2, (days or 2) - 1)
        rows = table.rows("current_schedule", SetpointRow, ["time", "asset", "quantity"], days=span)
        return _answer(SetpointRow, _only(rows, {"asset": asset, "quantity": quantity}, is_strict=True), table.form)

    @table_route("/plans", PlanRow, "Published plans, newest first; by default of the week to tomorrow")
    def plans(table: Table, days: Days = None) -> Any:
        rows = table.rows("plan_summary", PlanRow, ["-plan_id"], days=table.span(days, 7, 1))
        return _answer(PlanRow, rows, table.form)

    @router.get("/plans/{plan_id}", summary="One plan in full, as `parkgrid plan --json` prints it")
    def plan(plan_id: Annotated[int, InPath(ge=1, le=2**62)], site: SiteName = None) -> dict[str, Any]:
        served = find_site(sites, site)
        with served.database.read() as connection:
            row = plan_row(connection, plan_id)
            if row is None or row.site != served.site.name or not has_details(connection, plan_id):
                raise HTTPException(404, "The site has no such plan, or retention has removed its details.")
            return plan_document(load_plan(connection, plan_id))

    @table_route("/settlements", SettlementRow, "Settled days; by default the last 30")
    def settlements(table: Table, days: Days = None) -> Any:
        rows = table.rows("settlement_summary", SettlementRow, ["day"], days=table.span(days, 30, -1))
        return _answer(SettlementRow, rows, table.form)

    @table_route("/deviations", DeviationRow, "How far each asset strayed; by default in the last 30 days")
    def deviations(table: Table, asset: Names, quantity: Names, days: Days = None) -> Any:
        rows = table.rows("asset_deviations", DeviationRow, ["day", "asset"], days=table.span(days, 30, -1))
        return _answer(DeviationRow, _only(rows, {"asset": asset, "quantity": quantity}), table.form)

    @table_route("/jobs", JobRow, "The latest job runs; with day or days, those that ran then")
    def jobs(table: Table, days: Days = None, limit: Annotated[int, Query(ge=1, le=10_000)] = 100) -> Any:
        overlap = ("first_at", "last_at", *table.moments(table.span(days, 1, 0))) if table.day or days else None
        rows = table.rows("job_history", JobRow, ["-last_at"], overlap=overlap, limit=limit)
        return _answer(JobRow, rows, table.form)

    @table_route("/actions", ActionRow, "Operators' actions; by default those of the last 30 days, and all to come")
    def actions(table: Table, days: Days = None) -> Any:
        ahead = 0 if table.day or days else 3 * MOST_DAYS_AT_ONCE
        overlap = ("time", "end_time", *table.moments(table.span(days, 30 + ahead, ahead)))
        return _answer(ActionRow, table.rows("action_history", ActionRow, ["id"], overlap=overlap), table.form)

    @router.get(
        "/nomination",
        summary="A day's nomination as CSV start,end,kw; by default tomorrow's",
        response_class=Response,
        responses=_CSV,
    )
    def nomination(site: SiteName = None, day: Day = None) -> Response:
        table = asked_table(site, day)
        first = table.day or table.today + DAY
        try:
            with table.served.database.read() as connection:
                found = read_nomination(table.served.site, connection, first)
        except NoPlanError as error:
            raise HTTPException(404, str(error)) from None
        name = f"nomination-{first}{'-simulated' * table.served.site.site.simulated}{'-fallback' * found.is_fallback}"
        headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
        return Response(found.csv(), media_type="text/csv", headers=headers)

    return router


def _is_planned(table: _Table, days: int) -> bool:
    first = table.day or table.today
    with table.served.database.read() as connection:
        return all(latest_plan(connection, table.served.site.name, first + offset * DAY) for offset in range(days))


def _only(
    rows: list[dict[str, Any]], wanted: Mapping[str, Sequence[str]], is_strict: bool = False
) -> list[dict[str, Any]]:
    """If `is_strict`, a name that no row has is refused, since a controller would take no rows for no instruction."""
    for column, names in wanted.items():
        known = sorted({row[column] for row in rows})
        for name in sorted(set(names) - set(known)) if is_strict and rows else ():
            raise invalid(["query", column], f"These days have no {column} {name!r}, but: {', '.join(known)}.")
    return [row for row in rows if all(not names or row[column] in names for column, names in wanted.items())]


def _answer(model: type[BaseModel], rows: list[dict[str, Any]], form: str) -> Any:
    if form == "json":
        return rows
    return Response(csv_text(list(model.model_fields), (row.values() for row in rows)), media_type="text/csv")
