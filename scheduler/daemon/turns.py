"""The order in which sites get a worker."""

import itertools
import threading
import time
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Waiter = TypeVar("Waiter", bound=Hashable)


class Turns(Generic[Waiter]):
    """The earliest deadline comes first, so that what can wait does wait, but never for ever.

    A waiter is in line once at most, and has one worker at most.
    """

    def __init__(self, seconds: Callable[[], float] = time.monotonic) -> None:
        self._seconds = seconds
        self._deadlines: dict[Waiter, tuple[float, int]] = {}
        self._working: set[Waiter] = set()
        self._arrivals = itertools.count()
        self._changed = threading.Condition()
        self._is_closed = False

    def deadline(self, patience_seconds: float) -> float:
        return self._seconds() + patience_seconds

    def add(self, waiter: Waiter, deadline: float) -> None:
        """One that is already in line only ever moves up. One that has a worker is not added."""
        with self._changed:
            if waiter not in self._working:
                place = (deadline, next(self._arrivals))
                self._deadlines[waiter] = min(place, self._deadlines.get(waiter, place))
                self._changed.notify()

    def has_any_before(self, deadline: float) -> bool:
        with self._changed:
            return any(own < deadline for own, _ in self._deadlines.values())

    def wait(self) -> bool:
        """Until someone is in line. False once closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._deadlines or self._is_closed)
            return not self._is_closed

    def take(self) -> Waiter | None:
        with self._changed:
            if self._is_closed or not self._deadlines:
                return None
            waiter = min(self._deadlines, key=self._deadlines.__getitem__)
            del self._deadlines[waiter]
            self._working.add(waiter)
            return waiter

    def finish(self, waiter: Waiter, again_by: float | None = None) -> None:
        with self._changed:
            self._working.remove(waiter)
            if again_by is not None:
                self.add(waiter, again_by)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
