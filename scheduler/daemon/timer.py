"""Work that repeats at its own pace, whatever is done to the machine's clock."""

import threading
from collections.abc import Callable
from datetime import UTC

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from parkgrid.scheduler.times.clock import real_clock

# Well below the shortest lease, which is two seconds.
_WATCH_SECONDS = 0.25


class Timer:
    def __init__(self, threads: int) -> None:
        # APScheduler would drop a job that is a second late, and a job store cannot be shared between daemons.
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(threads)},
            job_defaults={"coalesce": True, "max_instances": 1, "misfire_grace_time": None},
        )
        self._scheduler.start()
        self._closing = threading.Event()
        self._watch = threading.Thread(target=self._follow_clock_back, name="clock watch", daemon=True)
        self._watch.start()

    def repeat(self, work: Callable[[], object], seconds: float) -> None:
        self._scheduler.add_job(work, "interval", seconds=seconds, next_run_time=real_clock())

    def _follow_clock_back(self) -> None:
        """APScheduler waits for a time of day, so a clock that is set back would pause every job for as long."""
        while not self._closing.wait(_WATCH_SECONDS):
            for job in self._scheduler.get_jobs():
                if job.next_run_time - real_clock() > job.trigger.interval:
                    job.modify(next_run_time=real_clock())

    def close(self) -> None:
        """Waits for the work that is under way."""
        self._closing.set()
        self._watch.join()
        self._scheduler.shutdown(wait=True)
