"""Any file that `import` reads, behind a web address."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from parkgrid.models.errors import InputError
from parkgrid.scheduler.connections.fields import VariableName, secret
from parkgrid.scheduler.files.cures import for_source
from parkgrid.scheduler.files.limits import MOST_BYTES
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.links import has_more, has_no_rows, next_url
from parkgrid.scheduler.sources.parts import extent_s, with_the_rest
from parkgrid.scheduler.sources.progress import LONGEST_LAG_S, Gap
from parkgrid.scheduler.sources.source import Feed
from parkgrid.scheduler.sources.spans import SpanFeed, UnreadableError
from parkgrid.scheduler.sources.tabular import TableSource
from parkgrid.scheduler.sources.web import StatusError, WebAddress, WebSource
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.durations import Duration, duration_seconds

if TYPE_CHECKING:
    from parkgrid.scheduler.files.table import RawTable

_PAGE_S = 30 * 86400
_MOST_LINKS = 5000
# After so many days in a row without values, the last week comes first, so that a wrong url costs few requests.
_MOST_EMPTY_DAYS = 3


class HttpSource(TableSource, WebSource):
    """Fetches a table and reads it as `parkgrid import` would."""

    kind: Literal["http"]
    url: WebAddress
    """May hold `{start}` and `{end}` (ISO, UTC), `{start_date}` and `{end_date}`, or `{start_epoch}` and
    `{end_epoch}`. With a start alone, it is asked again from where each reply ends."""
    query_env: dict[str, VariableName] = Field(default_factory=dict)
    """Query parameters, each with the environment variable that holds its value."""
    ahead: Duration = "2d"
    """How far past now `{end}` lies, for forecasts and prices."""
    every: Duration = "15min"
    """How often to look for new values."""

    def secret_query(self) -> dict[str, str]:
        return {name: str(secret(variable)) for name, variable in self.query_env.items()}

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        return _Http(self, catalogue)


class _NotFoundError(UnreadableError):
    """Many servers say so of a span without values."""


class _Http(SpanFeed):
    def __init__(self, source: HttpSource, catalogue: Catalogue) -> None:
        super().__init__(source, catalogue, source.series)
        self._source, self.ahead_s, self.has_start = source, duration_seconds(source.ahead), "{start" in source.url
        self._is_by_day = "{start}" not in source.url and "{start_epoch}" not in source.url
        self.page_s = _PAGE_S if self.has_start and "{end" in source.url else None

    def ask(self, start_s: int, end_s: int, now_s: int) -> Iterator["RawTable | Gap"]:
        try:
            if self.page_s:
                enough = start_s + self.overlap_s, min(end_s, now_s) - self.overlap_s
                yield from with_the_rest(
                    lambda first_s, last_s: self._tables(first_s, last_s, (first_s, last_s) != (start_s, end_s)),
                    start_s,
                    end_s,
                    enough,
                )
            elif self.has_start:
                yield from self._onwards(start_s, end_s, now_s)
            else:
                yield from self._tables(start_s, end_s)
        except _NotFoundError as error:
            yield Gap(start_s, end_s, "not found", str(error))

    def _onwards(self, start_s: int, end_s: int, now_s: int) -> Iterator["RawTable | Gap"]:
        """A url with a start alone may give one day, a fixed number of rows, or everything since."""
        source, calendar, is_by_day = self._source, self.catalogue.calendar, self._is_by_day
        last_s, empty_days = end_s, 0
        if not any(self.catalogue.use(name).is_known_ahead for name in source.series or self.catalogue.series):
            last_s = min(end_s, now_s + 1 if is_by_day else now_s - self.overlap_s + 1)
        cursor_s = start_s
        while cursor_s < last_s or cursor_s == start_s:
            next_day_s, tables = calendar.start_s(calendar.local(cursor_s).date() + DAY), []
            try:
                tables = self._tables(cursor_s, end_s)
            except UnreadableError as error:
                # Servers turn down a day that has not come in all sorts of ways.
                is_absent = isinstance(error, _NotFoundError) or cursor_s > now_s
                yield Gap(cursor_s, next_day_s, "not found" if is_absent else "refused", str(error))
            yield from tables
            newest_s = (extent_s(tables) or (0, -math.inf))[1]
            if newest_s > cursor_s:
                # A second reply with news shows that replies are cut, so the rest is worth asking for too.
                last_s = max(last_s, min(end_s, now_s)) if cursor_s > start_s else last_s
                cursor_s, empty_days = max(int(newest_s), next_day_s if is_by_day else 0), 0
            elif (cursor_s if is_by_day else next_day_s) > now_s:
                break
            else:
                cursor_s, empty_days = next_day_s, empty_days + 1
            if empty_days >= _MOST_EMPTY_DAYS and cursor_s < now_s - LONGEST_LAG_S and end_s > now_s:
                yield Gap(cursor_s, now_s - LONGEST_LAG_S, "not asked")
                cursor_s = now_s - LONGEST_LAG_S

    def _tables(self, start_s: int, end_s: int, may_be_absent: bool = False) -> list["RawTable"]:
        """One for the reply, and one for each page that it links on to."""
        source, tables, size_bytes = self._source, [], 0
        urls = [self._url(start_s, end_s)]
        while True:
            try:
                reply = source.fetch(urls[-1])
            except StatusError as error:
                is_absent = error.status in (404, 410) and len(urls) == 1
                if is_absent and may_be_absent:
                    return []
                if not error.may_be_about_the_span:
                    raise
                raise (_NotFoundError if is_absent else UnreadableError)(str(error)) from None
            is_empty, size_bytes = has_no_rows(reply.content), size_bytes + len(reply.content)
            tables += [] if is_empty else [self._parsed(reply.content)]
            url = next_url(reply, urls[-1])
            if url is None and not self._can_resume_after(tables) and has_more(reply):
                raise UnreadableError(
                    "The reply has more pages, but no link to them. Put {start} and {end} in the url."
                )
            # Some servers link on from their last page too: to itself, or to empty ones without end.
            if url is None or url == urls[-1] or (is_empty and len(urls) > len(tables) + 3):
                return tables
            if url in urls or len(urls) >= _MOST_LINKS or size_bytes > MOST_BYTES:
                raise UnreadableError(
                    f"The reply's links to further pages do not end after {len(urls):,}. Ask for larger pages in the "
                    "url, or lower backfill."
                )
            urls.append(url)

    def _can_resume_after(self, tables: list["RawTable"]) -> bool:
        """Whether the url can say where these rows end. A date cannot, if they all are of one day."""
        days = {self.catalogue.calendar.local(moment_s).date() for moment_s in extent_s(tables) or ()}
        return self.has_start and not (self._is_by_day and len(days) == 1)

    def _parsed(self, content: bytes) -> "RawTable":
        from parkgrid.scheduler.files.reading import parse_content

        try:
            return parse_content(content, self.catalogue, self._source, is_stream=True)
        except InputError as error:
            raise UnreadableError(self._source.without_secrets(for_source(f"The reply: {error}"))) from None

    def _url(self, start_s: int, end_s: int) -> str:
        url = self._source.url
        for side, moment_s in (("start", start_s), ("end", end_s)):
            url = url.replace(f"{{{side}}}", from_epoch(moment_s).strftime("%Y-%m-%dT%H:%M:%SZ"))
            url = url.replace(f"{{{side}_date}}", self.catalogue.calendar.local(moment_s).date().isoformat())
            url = url.replace(f"{{{side}_epoch}}", str(moment_s))
        return url
