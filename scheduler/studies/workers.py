"""Run tasks on all cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

from parkgrid.models.errors import InputError, OperationError
from parkgrid.scheduler.daemon.daemon import usable_cores
from parkgrid.scheduler.installation.extras import require_extra

Result = TypeVar("Result")


def as_finished(
    tasks: Sequence[Callable[[], Result]], workers: int | None, dask_address: str | None
) -> Iterator[tuple[int, Result]]:
    """Each task's place in the list, and its result."""
    if not tasks:
        return
    with _executor(min(workers or usable_cores(), len(tasks)), dask_address) as executor:
        if executor is None:
            yield from enumerate(task() for task in tasks)
            return
        futures = {executor.submit(task): place for place, task in enumerate(tasks)}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except BrokenProcessPool:
            raise OperationError(
                "A worker was killed, perhaps for memory. Run it again with fewer --workers."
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
