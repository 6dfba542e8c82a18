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
        self._changed = threading.Condition()

    def _has_room(self) -> bool:
        brisk = sum(time.monotonic() - moment < self._patience_seconds for moment in self._taken_at.values())
        return brisk < self._count and len(self._taken_at) < self._count + _MOST_SLOW

    @contextmanager
    def take(self) -> Iterator[None]:
        ticket = object()
        with self._changed:
            self._queue.append(ticket)
            while self._queue[0] is not ticket or not self._has_room():
                self._changed.wait(0.5 if self._queue[0] is ticket else None)
            self._taken_at[self._queue.pop(0)] = time.monotonic()
            self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                del self._taken_at[ticket]
                self._changed.notify_all()
