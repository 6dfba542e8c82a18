"""Range queries against Prometheus, or anything that speaks its API."""

import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from parkgrid.models.settings import Name
from parkgrid.scheduler.files.options import Quantity
from parkgrid.scheduler.files.units import parse_unit
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.progress import Gap
from parkgrid.scheduler.sources.source import Batch, Feed
from parkgrid.scheduler.sources.spans import SpanFeed, UnreadableError
from parkgrid.scheduler.sources.tabular import BusyError, SourceError
from parkgrid.scheduler.sources.web import StatusError, UnansweredError, WebAddress, WebSource
from parkgrid.scheduler.times.durations import Duration, duration_seconds

if TYPE_CHECKING:
    from parkgrid.scheduler.files.table import RawTable

# Prometheus answers at most 11,000 steps at once.
_PAGE_STEPS, _SEAM_STEPS = 10_000, 500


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
    accept_partial: bool = False
    """Store a result that the server warns may be incomplete. A sum over it can be too low."""

    def check_against(self, catalogue: Catalogue) -> None:
        for name in self.series:
            catalogue.use(name)

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        return _Prometheus(self, catalogue)


class _Prometheus(Feed):
    def __init__(self, source: PrometheusSource, catalogue: Catalogue) -> None:
        self._queries = {name: _RangeQuery(source, catalogue, name) for name in source.series}

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        failures: dict[str, SourceError] = {}
        has_answered = False
        for name, query in self._queries.items():
            try:
                yield from query.pull(marks, now)
            except BusyError:
                raise
            except SourceError as error:
                # One query may be too heavy. With two unanswered it is the server, and each more would wait as long.
                failures[name] = error
                if sum(isinstance(failure, UnansweredError) for failure in failures.values()) > 1 and not has_answered:
                    raise
            else:
                has_answered = True
        complaint = " ".join(
            str(error) if f'"{name}"' in str(error) else f'Series "{name}": {error}' for name, error in failures.items()
        )
        if len(failures) == len(self._queries):
            raise SourceError(complaint)
        if failures:
            yield Batch(refusal=complaint)


class _RangeQuery(SpanFeed):
    silence_cure = "Check the metric's name and labels in its query."

    def __init__(self, source: PrometheusSource, catalogue: Catalogue, name: str) -> None:
        super().__init__(source, catalogue, [name])
        self._source, self._query, self.mark_name = source, source.series[name], name
        self._step_s = duration_seconds(source.step)
        self.page_s, self.seam_s = _PAGE_STEPS * self._step_s, min(self.overlap_s, _SEAM_STEPS * self._step_s)

    def ask(self, start_s: int, end_s: int, now_s: int) -> Iterator["RawTable | Gap"]:
        from parkgrid.scheduler.files.table import RawSeries, RawTable

        points, warning = self._points(start_s, end_s)
        if warning:
            if not self._source.accept_partial:
                raise UnreadableError(
                    f"The server warns that the result may be partial ({warning}). Mend that, or set accept_partial."
                )
            yield Gap(start_s, end_s, "unpublished", warning)
        moments_s, values = np.array(sorted(points.items())).reshape(-1, 2).T
        series = RawSeries(
            self.mark_name,
            "the query",
            moments_s.astype(np.int64),
            np.where(np.isfinite(values), values, np.nan),
            parse_unit(self._query.unit or ""),
            self._query.counter,
            marks_ends=True,
            interval_s=self._step_s,
        )
        yield RawTable("a range query", "UTC", [series] if points else [], "", is_stream=True)

    def _points(self, start_s: int, end_s: int) -> tuple[dict[int, float], str]:
        source, step_s, query = self._source, self._step_s, self._query.query
        # On a fixed grid, a point that is read again lands on the very same interval.
        parameters = {
            "query": query,
            "start": start_s - start_s % step_s,
            "end": end_s - end_s % step_s,
            "step": step_s,
        }
        try:
            reply = json.loads(source.fetch(f"{source.url.rstrip('/')}/api/v1/query_range", parameters).content)
            results = reply["data"]["result"]
            pairs = [(round(moment), float(value)) for result in results for moment, value in result["values"]]
            # Some releases list mere hints on a query's style among the warnings. VictoriaMetrics has a flag instead.
            warnings = [text for text in reply.get("warnings") or [] if not text.startswith("PromQL info")]
            warnings += ["isPartial"] * bool(reply.get("isPartial"))
        except StatusError as error:
            # The query is valid, but cannot be run on the samples of this span.
            raise UnreadableError(str(error)) if error.status == 422 else error from None
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
            raise SourceError("The reply is not that of a Prometheus range query. Check the url.") from None
        # Series that follow each other, as after a change of label, are one; series side by side are not.
        if len(dict(pairs)) < len(pairs):
            raise UnreadableError(
                f"The query {query} gives {len(results)} series at once. Narrow its labels, or wrap it in sum()."
            )
        return dict(pairs), source.without_secrets(warnings[0])[:200] if warnings else ""
