"""The solver's process: it reads pickled tasks from its parent, and writes back their results."""

import gc
import importlib
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Any

from parkgrid.models.errors import OperationError, ParkgridError


def _read_tasks(tasks: "queue.Queue[Any]") -> None:
    # The pipe closes even when the parent is killed, so a solve never outlives its daemon.
    try:
        while True:
            tasks.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _serve() -> None:
    # Ctrl-C reaches the whole process group, and the parent decides what ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever a library prints must not end up among the results.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # Loading libraries and building models makes many objects and little garbage.
    gc.set_threshold(50_000)
    # Before any task comes, so that a child started ahead of need is ready by then.
    importlib.import_module("parkgrid.models.planner")
    tasks: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_read_tasks, args=(tasks,), daemon=True).start()
    while True:
        task, arguments = tasks.get()
        try:
            reply = task(*arguments)
        except ParkgridError as error:
            reply = error
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            reply = OperationError(f"The solver failed in {Path(place.filename).name}:{place.lineno} with {error!r}")
        results.write(pickle.dumps(reply))
        results.flush()


if __name__ == "__main__":
    _serve()
