"""The routes under /api/v1 that write. The guard has checked their token."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Body, HTTPException, Query, Request
from fastapi import Path as InPath

from parkgrid.scheduler.jobs.acting import NoSuchActionError, TooLateError, declare, undo
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.pushing import MOST_READINGS, PushedReading, push_readings
from parkgrid.scheduler.present.action_delays import action_delays
from parkgrid.scheduler.present.action_wording import action_doubts, action_text
from parkgrid.scheduler.serve.api_rows import ActionAnswer, PushAnswer
from parkgrid.scheduler.serve.parameters import ANSWERS, SiteName, StrictRoute, find_site
from parkgrid.scheduler.serve.served import Served
from parkgrid.scheduler.site.actions import Action
from parkgrid.scheduler.site.orders import AnyOrder
from parkgrid.scheduler.times.clock import Clock

_BODY_ANSWERS: dict[int | str, dict[str, Any]] = {
    400: {"description": "The body cannot be read."},
    413: {"description": "The body is too large."},
}


def writes_router(sites: Sequence[Served], clock: Clock) -> APIRouter:
    router = APIRouter(prefix="/api/v1", responses=ANSWERS, route_class=StrictRoute)

    def context_of(name: str | None) -> JobContext:
        served = find_site(sites, name)
        return JobContext(served.site, served.database, clock(), clock=clock)

    @router.post(
        "/actions",
        status_code=201,
        responses=_BODY_ANSWERS,
        summary="Declare an outage, a hold or a shutdown, or ask to plan again",
    )
    def add_action(request: Request, order: Annotated[AnyOrder, Body()], site: SiteName = None) -> ActionAnswer:
        context = context_of(site)
        return _answer(context, declare(context, order, request.state.who))

    @router.delete(
        "/actions/{action_id}",
        responses={409: {"description": "It cannot be undone any more."}},
        summary="Undo an action; one that has begun ends now",
    )
    def undo_action(
        request: Request,
        action_id: Annotated[int, InPath(ge=1, le=2**62)],
        site: SiteName = None,
        by: Annotated[str | None, Query(max_length=100, description="Default: the name signed in with.")] = None,
    ) -> ActionAnswer:
        context = context_of(site)
        try:
            return _answer(context, undo(context, action_id, by or request.state.who))
        except (NoSuchActionError, TooLateError) as error:
            raise HTTPException(409 if isinstance(error, TooLateError) else 404, str(error)) from None

    @router.post(
        "/series", responses=_BODY_ANSWERS, summary="Push readings; if one cannot be understood, none is stored"
    )
    def push(
        readings: Annotated[list[PushedReading], Body(max_length=MOST_READINGS)], site: SiteName = None
    ) -> PushAnswer:
        return PushAnswer(**asdict(push_readings(context_of(site), readings)))

    return router


def _answer(context: JobContext, action: Action) -> ActionAnswer:
    site, fields = context.site, asdict(action)
    return ActionAnswer(
        site=site.name,
        time=fields.pop("start"),
        end_time=fields.pop("end"),
        text=action_text(site, action, context.now),
        warnings=[] if action.undone_at else [*action_doubts(site, action), *action_delays(context, action)],
        **fields,
    )
