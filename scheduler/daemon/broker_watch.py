"""When to look whether the broker still has a site's setpoints. Many forget them when they restart."""

from datetime import datetime, timedelta

from parkgrid.scheduler.jobs.announce import notice_loss
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.site.schema import Site

_USUAL_PAUSE = timedelta(minutes=1)
# An account that may not read always finds nothing, and must not send everything every minute for that.
_LONGEST_PAUSE = timedelta(minutes=15)


class BrokerWatch:
    def __init__(self) -> None:
        self._looked_at: datetime | None = None
        self._pause = _USUAL_PAUSE

    def is_due(self, site: Site, now: datetime, at_once: bool) -> bool:
        is_resting = self._looked_at is not None and self._looked_at <= now < self._looked_at + self._pause
        return site.mqtt is not None and (at_once or not is_resting)

    def next_looks(self, site: Site) -> list[datetime]:
        return [self._looked_at + self._pause] if site.mqtt and self._looked_at else []

    def look(self, context: JobContext) -> None:
        self._looked_at = context.now
        self._pause = min(2 * self._pause, _LONGEST_PAUSE) if notice_loss(context) else _USUAL_PAUSE
