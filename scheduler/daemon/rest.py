"""How long a site that is owed nothing may be left alone. Asking each of 1,000 at every tick would take three cores."""

from dataclasses import dataclass
from datetime import datetime

from parkgrid.scheduler.database.stamps import Stamp


@dataclass(frozen=True)
class Rest:
    stamp: Stamp
    since: datetime
    until: datetime

    def holds(self, stamp: Stamp, now: datetime) -> bool:
        """It also ends if the clock is set back."""
        return stamp == self.stamp and self.since <= now < self.until
