"""Replay many days, on all cores or on a Dask cluster, keeping each as it is done."""

import contextlib
import hashlib
import json
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import date
from functools import cache, partial
from importlib.resources import files
from pathlib import Path

from parkgrid.models.errors import InputError, OperationError
from parkgrid.scheduler.daemon.daemon import usable_cores
from parkgrid.scheduler.installation.extras import require_extra
from parkgrid.scheduler.present.outputs import write_text
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.progress import with_progress
from parkgrid.scheduler.studies.replay import DayResult, Replayed, replay_day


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

    def _file(self, folder: Path, day: date) -> Path:
        """Named after all that the result depends on, so that a stale one is never taken up."""
        digest = hashlib.sha256(
            json.dumps([_code_digest(), self.site.stored_settings(), self.methods, self.rolling]).encode()
        )
        for name, readings in sorted(self._data_for(day).items()):
            digest.update(name.encode() + b"".join(part.tobytes() for part in vars(readings).values()))
        return folder / f"{day}-{digest.hexdigest()[:16]}.json"

    def run(self, folder: Path, workers: int | None, dask_address: str | None) -> tuple[list[DayResult], int]:
        """The days in order, and how many of them an earlier run had left in the folder."""
        paths = {day: self._file(folder, day) for day in self.days}
        results = {day: found for day, path in paths.items() if (found := _load(path, day))}
        resumed, pending = len(results), [day for day in self.days if day not in results]
        with (
            _executor(min(workers or usable_cores(), len(pending)), dask_address)
            if pending
            else contextlib.nullcontext() as executor
        ):
            tasks = [
                partial(replay_day, self.site, self._data_for(day), day, self.methods, self.rolling) for day in pending
            ]
            for result in with_progress(_results(executor, tasks), "Replaying days", len(self.days), resumed):
                results[result.day] = result
                write_text(paths[result.day], json.dumps(asdict(result), default=str))
        return [results[day] for day in self.days], resumed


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
            day, {name: Replayed(**found) for name, found in document["methods"].items()}, document["skipped"]
        )
    return None


def _results(executor: Executor | None, tasks: Sequence[Callable[[], DayResult]]) -> Iterator[DayResult]:
    if executor is None:
        yield from (task() for task in tasks)
        return
    futures = [executor.submit(task) for task in tasks]
    try:
        yield from (future.result() for future in as_completed(futures))
    except BrokenProcessPool:
        raise OperationError(
            "A worker was killed, perhaps for memory. Run it again with fewer --workers; it resumes."
        ) from None
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def _executor(workers: int, dask_address: str | None) -> Iterator[Executor | None]:
    if dask_address:
        with _dask_executor(dask_address) as executor:
            yield executor
    elif workers == 1:
        yield None
    else:
        # A fork after a solve can hang.
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _end_with_parent) as pool:
            yield pool


def _end_with_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    require_extra("dask", "--dask", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OperationError(
            f"--dask {address}: no scheduler answers there ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise OperationError(
                f"--dask {address}: has no workers. Start some with `dask worker {address} --nthreads 1`."
            ) from None
        if any(threads > 1 for threads in client.nthreads().values()):
            raise InputError(
                f"--dask {address}: two solves in one process can hang. Start the workers with --nthreads 1."
            )
        yield client.get_executor(pure=False)
