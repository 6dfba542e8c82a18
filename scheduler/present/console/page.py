"""The console of one site, and the overview of several."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from parkgrid.models.park.kinds.hold import TABLES
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.database.actions import actions_within, site_as_it_stands
from parkgrid.scheduler.database.connection import Database, Transaction
from parkgrid.scheduler.database.plan_reading import furthest_plan, latest_plan
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.database.settlements import recent_settlements
from parkgrid.scheduler.jobs.acting import requested_days
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.present.action_wording import action_state, action_text, local_time
from parkgrid.scheduler.present.console import answers
from parkgrid.scheduler.present.console.answers import Answer
from parkgrid.scheduler.present.console.assets import AssetNow, assets_now
from parkgrid.scheduler.present.console.charts import day_document
from parkgrid.scheduler.present.console.day import read_day
from parkgrid.scheduler.present.console.health import Trouble, troubles_of, verdict, work_rows
from parkgrid.scheduler.present.wording import money
from parkgrid.scheduler.site.actions import equipment
from parkgrid.scheduler.site.orders import holdable
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.typed import DAY_WORDS

_ACTION_DAYS = 7
_QUESTIONS = ("What to do now", "Saved", "Followed", "Anything wrong")
URGENCIES = {"fault": 2, "warning": 1}
AWAY = Trouble(
    "fault",
    "The database is away",
    "",
    "Check that it is running; the daemon's log has its error. Controllers keep the schedule that they have read.",
)


@dataclass(frozen=True)
class Glance:
    """A site's answers to the four questions."""

    site: Site
    answers: dict[str, Answer]

    @property
    def urgency(self) -> int:
        """2 with any fault, 1 with any warning."""
        return max(URGENCIES.get(answer.tone, 0) for answer in self.answers.values())

    @classmethod
    def away(cls, site: Site) -> "Glance":
        return cls(site, dict(zip(_QUESTIONS, [*[Answer("Not known", "")] * 3, verdict([AWAY])], strict=True)))


def glance(site: Site, file_problem: str | None, database: Database, now: datetime) -> Glance:
    """Quick enough for many sites, so it judges following by the latest settled day."""
    with database.read() as connection:
        context = JobContext(site_as_it_stands(connection, site, now), database, now)
        history = context.history(connection)
        days = (read_day(context.site, history, context.today + offset * DAY) for offset in (0, 1))
        found = [
            _to_do(site, assets_now(next(days), next(days), history)),
            answers.saving(site, answers.settled_month(site, connection, context.today)),
            answers.followed_when_settled(site, connection),
            verdict(troubles_of(context.site, file_problem, connection, now)),
        ]
    return Glance(site, dict(zip(_QUESTIONS, found, strict=True)))


def console(site: Site, file_problem: str | None, database: Database, now: datetime, day: date) -> dict[str, Any]:
    """What the template shows. The answers are always about now, and the charts about the day."""
    with database.read() as connection:
        context = JobContext(site_as_it_stands(connection, site, now), database, now)
        site, history = context.site, context.history(connection)
        days = {own: read_day(site, history, own) for own in {day, context.today, context.today + DAY}}
        assets = assets_now(days[context.today], days[context.today + DAY], history)
        month = answers.settled_month(site, connection, context.today)
        troubles = troubles_of(site, file_problem, connection, now)
        found = [_to_do(site, assets), answers.saving(site, month), answers.followed(days[context.today], history)]
        return {
            "answers": dict(zip(_QUESTIONS, [*found, verdict(troubles)], strict=True)),
            "assets": assets,
            "troubles": troubles,
            "work": work_rows(site, connection, now),
            "month_figures": answers.month_figures(site, history, month),
            "month_days": [_settled_row(own) for own in reversed(month)],
            "actions": _actions(site, connection, now),
            "is_revising": bool(requested_days(site, connection)),
            "has_any_plan": furthest_plan(connection, site.name) is not None,
            "charts": day_document(days[day], history),
            **_standing(site, history, day),
        }


def frame(site: Site, now: datetime, day: date) -> dict[str, Any]:
    """What the template needs even without a database."""
    today = site.calendar.day_of(now)
    holds = [
        (table, table.partition(".")[2], quantity)
        for table in holdable(site)
        for quantity, kind in TABLES.items()
        if table.startswith(f"{kind}.")
    ]
    return {
        "site": site,
        "clock": f"{now.astimezone(site.calendar.zone):%a %d %b, %H:%M}",
        "day": day,
        "today": today,
        "day_words": {word: today + offset * DAY for word, offset in DAY_WORDS.items()},
        "around": (day - DAY, day + DAY),
        "outage_choices": [table for table, _ in equipment(site)],
        "hold_choices": holds,
        "answers": Glance.away(site).answers,
        "troubles": [AWAY],
    }


def _to_do(site: Site, assets: list[AssetNow]) -> Answer:
    """The stores and units first, since the grid only takes what they leave."""
    if not assets:
        return Answer("No schedule", "There is no plan yet for this step.", "fault")
    steered = [asset for asset in assets if asset.name in {table.partition(".")[2] for table in holdable(site)}]
    steered = [asset for asset in steered if asset.name not in site.renewable or asset.mark == "held"]
    first, *others = sorted(steered, key=lambda asset: (not asset.mark, not asset.is_busy)) or assets[:1]
    words = [_in_short(asset) for asset in assets if asset.name == GRID and asset is not first]
    busy = [asset for asset in others if asset.is_busy or asset.mark]
    words += [_in_short(busy[0])] if len(busy) == 1 else [f"{len(busy)} more at work"] * bool(busy)
    return Answer(_in_short(first), "; ".join(words))


def _in_short(asset: AssetNow) -> str:
    return f"{asset.name}: {asset.now[0].lower()}{asset.now[1:]}" + f" ({asset.mark})" * bool(asset.mark)


def _standing(site: Site, history: StoredHistory, day: date) -> dict[str, Any]:
    """Of the shown day's plan, in one or two sentences."""
    connection, currency = history.connection, site.site.currency
    plan, latest = latest_plan(connection, site.name, day), latest_plan(connection, site.name, day, kind=None)
    if plan is None:
        due = site.calendar.at(day - DAY, site.plan.at_minutes)
        wait = f" It is due at {local_time(site, due, history.now)}." * (history.now < due)
        return {"standing": f"There is no plan yet for this day.{wait}" if wait else "This day has no plan."}
    verb = "A FALLBACK, planned" if plan.status == "fallback" else "Planned"
    words = [f"{verb} ({local_time(site, plan.created_at, history.now)})"]
    words[0] += f" to cost {money(plan.forecast_cost)} {currency}" + f" over {plan.days} days" * (plan.days > 1)
    if plan.ceiling is not None:
        words[0] += f"; budget {money(plan.ceiling)}"
    if latest.kind == "intraday":
        words.append(f"Shown as in force after re-dispatch ({local_time(site, latest.created_at, history.now)})")
    for settled in (own for own in recent_settlements(connection, site.name, 1, until=day) if own.day == day):
        saved = "" if settled.idle_cost is None else f", and saved {money(settled.idle_cost - settled.realised_cost)}"
        words.append(f"It cost {money(settled.realised_cost)} ({settled.cost_basis}){saved}")
    return {"standing": ". ".join(words) + ".", "plan": plan, "plan_warnings": latest.warnings.splitlines()}


def _settled_row(day: Any) -> dict[str, Any]:
    return {
        "day": day.day,
        "bill": money(day.realised_cost) + " (estimated)" * (day.cost_basis != "metered"),
        "saving": "" if day.idle_cost is None else money(day.idle_cost - day.realised_cost),
        "peak": "" if day.peak_kw is None else f"{day.peak_kw:,.0f}",
        "followed": {True: "yes", False: "no", None: ""}[day.plan_followed],
    }


def _actions(site: Site, connection: Transaction, now: datetime) -> list[dict[str, Any]]:
    """What is in force or coming first, and within that the newest."""
    rows = [
        {
            "id": action.id,
            "text": action_text(site, action, now),
            "state": action_state(action, now),
            "note": action.note,
            "made": f"{action.made_by}, {local_time(site, action.made_at, now)}",
            "undone": action.undone_at and f"{action.undone_by}, {local_time(site, action.undone_at, now)}",
        }
        for action in reversed(actions_within(connection, site.name, now - _ACTION_DAYS * DAY))
    ]
    return sorted(rows, key=lambda row: row["state"] not in ("in force", "coming"))
