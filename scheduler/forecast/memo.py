"""Remember results by the content of their input, so that remembering can never change one."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

from parkgrid.scheduler.forecast.daily import Daily

Result = TypeVar("Result")
# Enough for several sites, at about 100 kB each.
_MOST_RESULTS = 64


class Memo(Generic[Result]):
    def __init__(self, function: Callable[..., Result]) -> None:
        self._function, self._lock = function, threading.Lock()
        self._results: OrderedDict[tuple[object, ...], Result] = OrderedDict()

    def __call__(self, daily: Daily, *numbers: int) -> Result:
        """The result is shared, so it must not be changed."""
        key = (daily.fingerprint(), *numbers)
        with self._lock:
            if key in self._results:
                self._results.move_to_end(key)
                return self._results[key]
        result = self._function(daily, *numbers)
        with self._lock:
            self._results[key] = result
            if len(self._results) > _MOST_RESULTS:
                self._results.popitem(last=False)
        return result

    def clear(self) -> None:
        with self._lock:
            self._results.clear()
