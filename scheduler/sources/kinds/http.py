"""JSON, CSV or a workbook behind a web address."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from pydantic import Field

from parkgrid.scheduler.connections.fields import VariableName
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.source import Batch, Feed
from parkgrid.scheduler.sources.tabular import TableSource, as_batch, latest_mark
from parkgrid.scheduler.sources.web import WebAddress, WebSource
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.durations import Duration, duration_seconds

_PAGE_S = 30 * 86400


class HttpSource(TableSource, WebSource):
    """Fetches a table and reads it as `parkgrid import` would."""

    kind: Literal["http"]
    url: WebAddress
    """May hold `{start}` and `{end}` (ISO, UTC), `{start_date}` and `{end_date}`, or `{start_epoch}` and
    `{end_epoch}`."""
    query_env: dict[str, VariableName] = Field(default_factory=dict)
    """Query parameters, each with the environment variable that holds its value."""
    ahead: Duration = "2d"
    """How far past now `{end}` lies, for forecasts and prices."""
    every: Duration = "15min"
    """How often to look for new values."""

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        return _Http(self, catalogue)


@dataclass
class _Http(Feed):
    source: HttpSource
    catalogue: Catalogue

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        from parkgrid.scheduler.files.reading import blaming, parse_content

        source, mark = self.source, marks.get("until")
        end_s = int(now.timestamp()) + duration_seconds(source.ahead)
        is_paged = "{start" in source.url and "{end" in source.url
        for span in source.pages(mark, now, end_s, _PAGE_S) if is_paged else [(source.start_s(mark, now), end_s)]:
            content = source.fetch(self._url(*span), query_env=source.query_env)
            if not _has_no_rows(content):
                with blaming("The reply"):
                    batch = as_batch(parse_content(content, self.catalogue, source), self.catalogue)
                mark = latest_mark(batch, mark, now)
                yield replace(batch, marks={"until": mark})

    def _url(self, start_s: int, end_s: int) -> str:
        url = self.source.url
        for side, moment_s in (("start", start_s), ("end", end_s)):
            url = url.replace(f"{{{side}}}", from_epoch(moment_s).strftime("%Y-%m-%dT%H:%M:%SZ"))
            url = url.replace(f"{{{side}_date}}", self.catalogue.calendar.local(moment_s).date().isoformat())
            url = url.replace(f"{{{side}_epoch}}", str(moment_s))
        return url


def _has_no_rows(content: bytes) -> bool:
    """Nothing, a lone header, or JSON whose lists are all empty: a span without values, not a fault."""
    text = content.strip()
    if text.startswith((b"{", b"[")):
        return b"[" in text and not re.search(rb"\[\s*[^\s\]]", text)
    return not text or (b"\n" not in text and bool(re.search(rb"[,;\t]", text)) and not re.search(rb"\d{4}|<", text))
