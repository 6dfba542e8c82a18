"""Reading a source span by span, so that no series waits for another and no mark passes what was not read."""

import re
import zlib
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING

from parkgrid.models.errors import InputError
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.parts import joined
from parkgrid.scheduler.sources.progress import ANY_SERIES, LONGEST_LAG_S, Gap, Progress, Retries
from parkgrid.scheduler.sources.source import Batch, Feed
from parkgrid.scheduler.sources.tabular import Resuming, SourceError, as_batch
from parkgrid.scheduler.times.durations import duration_seconds

if TYPE_CHECKING:
    from parkgrid.scheduler.files.table import RawSeries, RawTable

# A refused series is read again with at least this much of its past. A glitch then counts for little among the good
# rows, while a wrong unit cannot slip through on the small values of a night.
_REFUSED_LAG_S = 86400


class UnreadableError(SourceError):
    """One span cannot be had, which says nothing of the others."""


@dataclass
class _Pull:
    progress: Progress
    now_s: int
    has_rows: bool = False
    has_values: bool = False
    notes: list[str] = field(default_factory=list)


class SpanFeed(Feed):
    """A kind of source says how to `ask` for one span. This decides which spans, and remembers what is owed."""

    # The longest span that is asked for at once, or None for any.
    page_s: int | None = None
    # How far past now the last span reaches.
    ahead_s = 0
    # Whether the source heeds the start of a span. If not, each reply is all that there is.
    has_start = True
    mark_name = "until"
    silence_cure = "Check its column and where."

    def __init__(self, source: Resuming, catalogue: Catalogue, expected: Collection[str]) -> None:
        """`expected` is empty where series are found by their names."""
        self.catalogue, self._expected = catalogue, expected
        self.overlap_s, self._backfill_s = duration_seconds(source.overlap), duration_seconds(source.backfill)
        # Pages overlap too, so that no interval between two samples is lost at a seam.
        self.seam_s = self.overlap_s
        self._settings = zlib.crc32(source.model_dump_json(exclude_defaults=True).encode())
        self._retries, self._complaint = Retries(), ""

    @abstractmethod
    def ask(self, start_s: int, end_s: int, now_s: int) -> Iterator["RawTable | Gap"]:
        """The span's rows, in parts. If an error ends them early, nothing older than those so far may be missing."""

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        now_s = int(now.timestamp())
        pull = _Pull(self._resumed(marks, now_s), now_s)
        mark_s = pull.progress.mark_s(self._expected)
        first_s = now_s - self._backfill_s if mark_s is None else mark_s - self.overlap_s
        first_s = first_s if self.has_start else 0
        yield from self._read(pull, first_s, now_s + self.ahead_s)
        errors = [gap for gap in pull.progress.gaps if gap.end_s > first_s and gap.kind in ("refused", "not found")]
        errors = [gap for gap in errors if gap.start_s <= now_s]
        if errors and not pull.has_values:
            raise SourceError(errors[-1].reason)
        owed = [
            (gap.start_s, gap.end_s if gap.kind == "not asked" else min(gap.end_s, first_s + self.seam_s))
            for gap in pull.progress.gaps
            if gap.start_s < first_s or gap.kind == "not asked"
        ]
        if self._retries.is_due(bool(owed)):
            for start_s, end_s in owed:
                yield from self._read(pull, start_s, end_s)
        yield self._verdict(pull)

    def _resumed(self, marks: Mapping[str, str], now_s: int) -> Progress:
        names = self._expected or [*self.catalogue.series, ANY_SERIES]
        progress = Progress.from_marks(marks, self.mark_name, self._expected)
        # What lies ahead was written before the clock was set back.
        progress.ends_s = {name: min(end_s, now_s) for name, end_s in progress.ends_s.items() if name in names}
        progress.gaps = [gap for gap in progress.gaps if gap.end_s > now_s - max(self._backfill_s, LONGEST_LAG_S)]
        progress.close_gaps(now_s + self.ahead_s, max([now_s + self.ahead_s, *(gap.end_s for gap in progress.gaps)]))
        mark_s = progress.mark_s(self._expected)
        is_new = progress.settings != self._settings and not progress.ends_s.keys() >= set(self._expected)
        if is_new and mark_s is not None and now_s - self._backfill_s < mark_s:
            # A series that was just added or corrected gets its past too.
            progress.add_gap(Gap(now_s - self._backfill_s, mark_s, "not asked"))
        progress.settings = self._settings
        return progress

    def _read(self, pull: _Pull, first_s: int, last_s: int) -> Iterator[Batch]:
        page_s = self.page_s or max(last_s - first_s, 1)
        for start_s in range(first_s, max(last_s - self.seam_s, first_s + 1), page_s):
            end_s = min(start_s + page_s + self.seam_s, last_s)
            parts: list[RawTable | Gap] = []
            try:
                for part in self.ask(start_s, end_s, pull.now_s):
                    parts.append(part)
            except UnreadableError as error:
                parts.append(Gap(start_s, end_s, "refused", str(error)))
            except (SourceError, InputError):
                if parts:
                    yield self._batch(pull, parts, start_s, end_s)
                raise
            pull.progress.close_gaps(start_s, end_s)
            yield self._batch(pull, parts, start_s, end_s)

    def _batch(self, pull: _Pull, parts: "list[RawTable | Gap]", start_s: int, end_s: int) -> Batch:
        progress, batch = pull.progress, Batch()
        gaps = [part for part in parts if isinstance(part, Gap)]
        refused = [*filter(None, progress.ends_s)] if any(gap.kind == "refused" for gap in gaps) else []
        if tables := [part for part in parts if not isinstance(part, Gap)]:
            table = joined(tables)
            table = replace(table, series=[own for own in table.series if not self._is_stub(own, progress, start_s)])
            batch, pull.has_rows = as_batch(table, self.catalogue), True
            if batch.refusal:
                gaps.append(Gap(start_s, end_s, "refused", batch.refusal))
                refused += [*table.refused, *(own.name for own in table.series if own.name not in batch.series)]
        for name, readings in batch.series.items():
            if len(readings):
                progress.advance(name, min(int(readings.end_s.max()), pull.now_s))
                pull.has_values = True
        for gap in gaps:
            progress.add_gap(gap)
        if refused:
            # Only over what a gap now remembers.
            behind_s = min(max(gap.end_s for gap in gaps if gap.kind == "refused"), pull.now_s) - _REFUSED_LAG_S
            for name in refused:
                progress.advance(name, behind_s)
        pull.notes += batch.notes
        return replace(batch, marks=progress.as_marks(self.mark_name), refusal=None, notes=())

    def _is_stub(self, series: "RawSeries", progress: Progress, start_s: int) -> bool:
        """A known row that is alone at the span's edge no longer shows its length, and would get a wrong one."""
        is_alone = len(series.moment_s) == 1 and series.interval_s is None and series.end_s is None
        return is_alone and series.moment_s[0] < min(progress.ends_s.get(series.name, 0), start_s + self.overlap_s)

    def _verdict(self, pull: _Pull) -> Batch:
        progress, day = pull.progress, self.catalogue.calendar.local
        faults, notes = [], list(dict.fromkeys(pull.notes))
        mark_s = progress.mark_s(self._expected) or 0
        for gap in progress.gaps:
            since = f"From {day(gap.start_s).date()}, some" if gap.start_s else "Some"
            if gap.kind == "refused":
                faults.append(f"{since} values are not read yet. {gap.reason}")
            elif gap.reason and gap.end_s < mark_s:
                notes.append(f"{since} values were not found, and are asked for again now and then.")
        absent = [name for name in self._expected if name not in progress.ends_s]
        unseen = [f'Series "{name}" has no values. {self.silence_cure}' for name in absent]
        if not self._expected and not progress.ends_s:
            unseen = ["No values of any series of the site were found. Name them under series."]
        # A source without any row may just be new. One with rows of other series is more likely asked wrongly.
        (faults if pull.has_rows else notes).extend(unseen)
        complaint = " ".join(faults[:5])
        # Counts and times change with every pull, and each new wording is a row in the record of jobs.
        if re.sub(r"[\d,.]", "", complaint) != re.sub(r"[\d,.]", "", self._complaint):
            self._complaint = complaint
        if faults and not progress.ends_s:
            raise SourceError(self._complaint)
        return Batch(refusal=self._complaint or None, notes=notes[:5])
