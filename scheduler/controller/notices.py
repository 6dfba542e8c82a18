"""A fault that lasts is logged when it begins and when it ends, and not every second."""

import logging
from collections.abc import Mapping

log = logging.getLogger("parkgrid.follow")


class Notices:
    def __init__(self, site: str) -> None:
        self._site = site
        self._open: set[str] = set()

    def report(self, faults: Mapping[str, str]) -> None:
        """All that are present now, each under a short name that stays the same."""
        for name in sorted(faults.keys() - self._open):
            self.say(faults[name], logging.WARNING)
        for name in sorted(self._open - faults.keys()):
            self.say(f"The {name} is in order again.")
        self._open = set(faults)

    def say(self, message: str, level: int = logging.INFO) -> None:
        log.log(level, "%s: %s", self._site, message, extra={"site": self._site})
