"""Solves in child processes that the parent can end.

HiGHS can overrun its own time limit, two Pyomo models in threads can hang, and a fork after a solve
can hang too. So children are fresh processes, and reused because starting one takes a second.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from parkgrid.models.errors import OperationError, ParkgridError
from parkgrid.models.plan import Request
from parkgrid.scheduler.jobs.context import Result

# A solve gets its own time limit and this much more for starting, fitting and auditing.
GRACE_SECONDS = 60.0
# A child is replaced after this many solves, which bounds what the solver's libraries can leak.
_SOLVES_PER_CHILD = 200
_IDLE_SECONDS = 120


class SolverKilledError(OperationError):
    code = "solver_killed"


class SolverDeadlineError(OperationError):
    code = "solver_deadline"


class Stopping(BaseException):
    """The daemon is shutting down. No `except Exception` catches it, so it cannot become a fallback plan."""


class _Child:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "parkgrid.scheduler.daemon.solver_child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self.solves, self.idle_since = 0, time.monotonic()

    def ask(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        assert self.process.stdin is not None and self.process.stdout is not None
        self.process.stdin.write(pickle.dumps((task, arguments)))
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def end(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:
            pass
        self.process.wait()


class SolverPool:
    """Safe to call from many threads; each call has a child to itself."""

    def __init__(self, grace_seconds: float = GRACE_SECONDS) -> None:
        self._grace_seconds = grace_seconds
        self._idle: list[_Child] = []
        self._busy: set[_Child] = set()
        self._lock = threading.Lock()
        self._stopping = threading.Event()

    def __call__(self, task: Callable[..., Result], request: Request, /, *more: Any) -> Result:
        seconds = request.method.time_limit_s + self._grace_seconds
        child, started = self._take(), time.monotonic()
        # Killing the child also frees a write or a read that is stuck halfway.
        timer = threading.Timer(seconds, child.process.kill)
        timer.daemon = True
        timer.start()
        is_sound = False
        try:
            reply = child.ask(task, (request, *more))
            is_sound = True
        except (EOFError, OSError, pickle.UnpicklingError):
            is_late = time.monotonic() - started >= seconds
            # A service manager signals the whole group, so the child may hear of the shutdown first.
            if self._stopping.wait(0.5):
                raise Stopping from None
            if is_late:
                raise SolverDeadlineError(f"The solver did not answer within {seconds:g} s, and was ended.") from None
            raise SolverKilledError(f"The solver's process ended with code {child.process.poll()}.") from None
        finally:
            timer.cancel()
            self._give_back(child, is_sound)
        if isinstance(reply, ParkgridError):
            raise reply
        return cast(Result, reply)

    def start_ahead(self) -> None:
        """Lets a child load its libraries while the caller is still gathering the first request."""
        with self._lock:
            self._idle.append(_Child())

    def _take(self) -> _Child:
        with self._lock:
            if self._stopping.is_set():
                raise Stopping
            while self._idle and self._idle[-1].process.poll() is not None:
                self._idle.pop().end()
            child = self._idle.pop() if self._idle else _Child()
            self._busy.add(child)
        return child

    def _give_back(self, child: _Child, is_sound: bool) -> None:
        child.solves, child.idle_since = child.solves + 1, time.monotonic()
        with self._lock:
            self._busy.remove(child)
            if is_sound and child.solves < _SOLVES_PER_CHILD and not self._stopping.is_set():
                self._idle.append(child)
                return
        child.end()

    def end_idle(self, after_seconds: float = _IDLE_SECONDS) -> None:
        with self._lock:
            tired = [child for child in self._idle if time.monotonic() - child.idle_since >= after_seconds]
            self._idle = [child for child in self._idle if child not in tired]
        for child in tired:
            child.end()

    def close(self) -> None:
        """Solves under way raise `Stopping` within a moment."""
        with self._lock:
            self._stopping.set()
            for child in self._busy:
                child.process.kill()
        self.end_idle(0)
