"""Work in a process of its own, which has its own peak memory and can be killed."""

import multiprocessing
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

from benchmarks.common import peak_megabytes
from benchmarks.runs import Run

# Called when the timed part begins, with what to report if it never ends.
Announce = Callable[[Run], None]

_PREPARING_SECONDS = 300.0
# HiGHS looks at its clock seldom while it works on the root node.
_OVERTIME_SHARE, _OVERTIME_SECONDS = 0.25, 30.0


def run_fresh(
    work: Callable[..., Run], *arguments: Any, limit_seconds: float, overtime_seconds: float = _OVERTIME_SECONDS
) -> Run:
    """Calls `work(announce, *arguments)`. If that raises, its traceback is printed and the run has failed."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(sender, work, arguments))
    process.start()
    sender.close()
    run, patience_seconds = Run("killed"), _PREPARING_SECONDS
    try:
        while run.ending == "killed" and receiver.poll(patience_seconds):
            run, patience_seconds = receiver.recv(), (1 + _OVERTIME_SHARE) * limit_seconds + overtime_seconds
    except EOFError:
        run = Run("failed")
    finally:
        process.kill()
        process.join()
        receiver.close()
    return run


def _serve(sender: Connection, work: Callable[..., Run], arguments: tuple[Any, ...]) -> None:
    run = work(sender.send, *arguments)
    sender.send(replace(run, megabytes=peak_megabytes()))
