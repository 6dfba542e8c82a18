"""Range queries against Prometheus, or anything that speaks its API."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from parkgrid.models.settings import Name
from parkgrid.scheduler.files.options import Quantity
from parkgrid.scheduler.files.units import parse_unit
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.source import Batch, Feed
from parkgrid.scheduler.sources.tabular import SourceError, as_batch, latest_mark
from parkgrid.scheduler.sources.web import WebAddress, WebSource
from parkgrid.scheduler.times.durations import Duration, duration_seconds

# Prometheus answers at most 11,000 steps at once.
_PAGE_STEPS = 10_000


class Query(Quantity):
    query: str
    """PromQL that gives one series, like `sum(avg_over_time(pv_watts[1m]))`."""


class PrometheusSource(WebSource):
    """Each point is taken as the mean over the step that ends at it."""

    kind: Literal["prometheus"]
    url: WebAddress
    """The server, like `"http://localhost:9090"`."""
    series: Annotated[dict[Name, Query], Field(min_length=1)]
    step: Duration = "1min"
    """The distance between points."""

    def check_against(self, catalogue: Catalogue) -> None:
        for name in self.series:
            catalogue.use(name)

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        return _Prometheus(self, catalogue)


@dataclass
class _Prometheus(Feed):
    source: PrometheusSource
    catalogue: Catalogue

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        from parkgrid.scheduler.files.reading import blaming
        from parkgrid.scheduler.files.table import RawSeries, RawTable

        source, step_s = self.source, duration_seconds(self.source.step)
        page_s = max(_PAGE_STEPS * step_s - duration_seconds(source.overlap), step_s)
        for name, query in source.series.items():
            mark = marks.get(name)
            for start_s, end_s in source.pages(mark, now, int(now.timestamp()), page_s):
                # On a fixed grid, a point that is read again lands on the very same interval.
                if points := self._points(query.query, start_s // step_s * step_s, end_s // step_s * step_s, step_s):
                    moments_s, values = np.array(sorted(points.items())).T
                    raw = RawSeries(
                        name,
                        "the query",
                        moments_s.astype(np.int64),
                        np.where(np.isfinite(values), values, np.nan),
                        parse_unit(query.unit or ""),
                        query.counter,
                        marks_ends=True,
                        interval_s=step_s,
                    )
                    with blaming(f'Series "{name}"'):
                        batch = as_batch(RawTable("a range query", "UTC", [raw], ""), self.catalogue)
                    mark = latest_mark(batch, mark, now)
                    yield replace(batch, marks={name: mark})

    def _points(self, query: str, start_s: int, end_s: int, step_s: int) -> dict[int, float]:
        parameters = {"query": query, "start": start_s, "end": end_s, "step": step_s}
        content = self.source.fetch(f"{self.source.url.rstrip('/')}/api/v1/query_range", parameters)
        try:
            results = json.loads(content)["data"]["result"]
            pairs = [(round(moment), float(value)) for result in results for moment, value in result["values"]]
        except (ValueError, KeyError, TypeError, OverflowError):
            raise SourceError("The reply is not that of a Prometheus range query. Check the url.") from None
        # Series that follow each other, as after a change of label, are one; series side by side are not.
        if len(dict(pairs)) < len(pairs):
            raise SourceError(
                f"The query {query} gives {len(results)} series at once. Narrow its labels, or wrap it in sum()."
            )
        return dict(pairs)
