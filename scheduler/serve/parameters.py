"""What the API's routes take, and their refusal of all else."""

from collections.abc import Callable, Coroutine, Iterator, Sequence
from datetime import date, datetime
from typing import Annotated, Any, Literal, get_origin

from fastapi import HTTPException, Query, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from pydantic import WithJsonSchema

from parkgrid.scheduler.serve.served import Served
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.typed import DAY_WORDS, typed_day

MOST_DAYS_AT_ONCE = 366
_YEARS = range(1971, 2201)
_MOST_NAMES = 100

_DAY_SCHEMA = {"anyOf": [{"type": "string", "format": "date"}, {"type": "string", "enum": list(DAY_WORDS)}]}
Day = Annotated[
    Annotated[str, WithJsonSchema(_DAY_SCHEMA)] | None,
    Query(description="The first local day: like 2024-06-12, or yesterday, today or tomorrow."),
]
Days = Annotated[int | None, Query(ge=1, le=MOST_DAYS_AT_ONCE, description="How many days.")]
Format = Annotated[Literal["json", "csv"], Query(alias="format")]
SiteName = Annotated[str | None, Query(description="May be left out where there is only one.")]
Names = Annotated[list[str], Query(max_length=_MOST_NAMES, description="Only these; repeatable.", default_factory=list)]

ANSWERS: dict[int | str, dict[str, Any]] = {
    401: {"description": "The token is missing or wrong."},
    403: {"description": "The request comes from another site's page, or writes are off."},
    404: {"description": "No such site, plan or action."},
    429: {"description": "Too many wrong tokens came from this address."},
    503: {"description": "The database is away."},
}


def find_site(sites: Sequence[Served], name: str | None) -> Served:
    found = [served for served in sites if served.site.name == name or (name is None and len(sites) == 1)]
    if not found:
        names = ", ".join(served.site.name for served in sites)
        raise HTTPException(404, f"No such site. Add ?site= with one of: {names}.")
    return found[0]


def asked_day(site: Site, text: str | None, now: datetime) -> date | None:
    # Midnight is how some clients write a day.
    return None if text is None else typed_day(text.partition("T00:00:00")[0], site.calendar, now, "day", _YEARS)


def invalid(where: Sequence[str | int], message: str) -> HTTPException:
    """In the form of FastAPI's own refusals."""
    return HTTPException(422, [{"loc": list(where), "msg": message, "type": "value_error"}])


class StrictRoute(APIRoute):
    """A misspelt or repeated parameter would give a right-looking answer to another question."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        answer = super().get_route_handler()
        may_repeat = {
            field.alias: get_origin(field.field_info.annotation) is list for field in _query_fields(self.dependant)
        }

        async def answer_strictly(request: Request) -> Response:
            for name in request.query_params:
                if name not in may_repeat:
                    raise invalid(["query", name], f"This route takes only: {', '.join(may_repeat)}.")
                if len(request.query_params.getlist(name)) > 1 and not may_repeat[name]:
                    raise invalid(["query", name], "Give it once only.")
            return await answer(request)

        return answer_strictly


def _query_fields(dependant: Dependant) -> Iterator[Any]:
    yield from dependant.query_params
    for inner in dependant.dependencies:
        yield from _query_fields(inner)
