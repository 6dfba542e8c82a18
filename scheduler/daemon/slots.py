"""How many sites are worked on at once."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# Work that takes longer than this is probably waiting for something, and stops counting against the cores.
_PATIENCE_SECONDS = 10.0
_MOST_SLOW = 8


class Slots:
    """A first-come semaphore that slow holders cannot exhaust, so that one stuck site does not delay the others."""

    def __init__(self, count: int, patience_seconds: float = _PATIENCE_SECONDS) -> None:
        self._count, self._patience_seconds = count, patience_seconds
        self._taken_at: dict[object, float] = {}
        self._queue: list[object] = []
        self._aside: set[object] = set()
        self._changed = threading.Condition()
        self._own = threading.local()

    @property
    def most_holders(self) -> int:
        return self._count + _MOST_SLOW

    def _is_brisk(self, ticket: object) -> bool:
        return time.monotonic() - self._taken_at[ticket] < self._patience_seconds

    def _has_room(self, ticket: object) -> bool:
        brisk = sum(map(self._is_brisk, self._taken_at.keys() - self._aside))
        return brisk < self._count and len(self._taken_at.keys() - {ticket}) < self.most_holders

    def _wait_in_line(self, ticket: object) -> None:
        while self._queue[0] is not ticket or not self._has_room(ticket):
            self._changed.wait(0.5 if self._queue[0] is ticket else None)
        self._taken_at[self._queue.pop(0)] = time.monotonic()
        self._changed.notify_all()

    @contextmanager
    def take(self) -> Iterator[None]:
        ticket = self._own.ticket = object()
        with self._changed:
            self._queue.append(ticket)
            self._wait_in_line(ticket)
        try:
            yield
        finally:
            with self._changed:
                del self._taken_at[ticket]
                self._changed.notify_all()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For a holder that is about to wait for another system. It gets its slot back before any newcomer."""
        ticket = self._own.ticket
        with self._changed:
            self._aside.add(ticket)
            self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._queue.insert(sum(waiting in self._aside for waiting in self._queue), ticket)
                self._wait_in_line(ticket)
                self._aside.remove(ticket)
