"""Replay many days, on all cores or on a Dask cluster, keeping each as it is done."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date
from functools import cache, partial
from importlib.resources import files
from pathlib import Path

from parkgrid.scheduler.present.outputs import write_text
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.progress import with_progress
from parkgrid.scheduler.studies.replay import Carried, DayResult, Replayed, replay_day
from parkgrid.scheduler.studies.workers import as_finished

_TITLE = "Replaying days"


@dataclass(frozen=True)
class Backtest:
    site: Site
    series: Mapping[str, Readings]
    days: Sequence[date]
    methods: Sequence[str]
    rolling: bool

    def _data_for(self, day: date) -> dict[str, Readings]:
        """No more than the day can use, since it travels to a worker."""
        history, span = MemoryHistory(self.series), self.site.span_needed(day)
        return {name: history.readings(name, *span) for name in self.series}

    def _file(self, folder: Path, day: date, carried: Mapping[str, Carried]) -> Path:
        """Named after all that the result depends on, so that a stale one is never taken up."""
        digest = hashlib.sha256(
            json.dumps([_code_digest(), self.site.stored_settings(), self.methods, self.rolling, carried]).encode()
        )
        for name, readings in sorted(self._data_for(day).items()):
            digest.update(name.encode() + b"".join(part.tobytes() for part in vars(readings).values()))
        return folder / f"{day}-{digest.hexdigest()[:16]}.json"

    def run(self, folder: Path, workers: int | None, dask_address: str | None) -> tuple[list[DayResult], int]:
        """The days in order, and how many of them an earlier run had left in the folder."""
        if self.site.demand_charges() or (self.site.plan.look_ahead_h and self.site.store):
            return self._run_in_order(folder)
        paths = {day: self._file(folder, day, {}) for day in self.days}
        results = {day: found for day, path in paths.items() if (found := _load(path, day))}
        resumed, pending = len(results), [day for day in self.days if day not in results]
        tasks = [
            partial(replay_day, self.site, self._data_for(day), day, self.methods, self.rolling) for day in pending
        ]
        for _, result in with_progress(as_finished(tasks, workers, dask_address), _TITLE, len(self.days), resumed):
            results[result.day] = result
            write_text(paths[result.day], json.dumps(asdict(result), default=str))
        return [results[day] for day in self.days], resumed

    def _run_in_order(self, folder: Path) -> tuple[list[DayResult], int]:
        """Each day takes over the peak that is paid for and the levels that the one before left."""
        results, resumed, carried = [], 0, dict[str, Carried]()
        for day in with_progress(self.days, _TITLE, len(self.days)):
            path = self._file(folder, day, carried)
            result = _load(path, day)
            resumed += result is not None
            if result is None:
                result = replay_day(self.site, self._data_for(day), day, self.methods, self.rolling, carried)
                write_text(path, json.dumps(asdict(result), default=str))
            results.append(result)
            carried = result.carried or carried
        return results, resumed


@cache
def _code_digest() -> str:
    sources = (
        path
        for package in ("parkgrid.models", "parkgrid.scheduler")
        for path in sorted(Path(str(files(package))).rglob("*.py"))
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _load(path: Path, day: date) -> DayResult | None:
    # A file that an interruption cut short is simply done again.
    with suppress(OSError, ValueError, KeyError, TypeError):
        document = json.loads(path.read_text())
        return DayResult(
            day,
            {name: Replayed(**found) for name, found in document["methods"].items()},
            document["skipped"],
            document["carried"],
        )
    return None
