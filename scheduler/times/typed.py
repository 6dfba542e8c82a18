"""Days and times as people type them, on the command line, in the API and in the console."""

from contextlib import suppress
from datetime import UTC, date, datetime

from parkgrid.models.errors import InputError
from parkgrid.scheduler.times.days import DAY, Calendar

DAY_WORDS = {"yesterday": -1, "today": 0, "tomorrow": 1}
_YEARS = range(1990, 2200)


def typed_moment(text: str, calendar: Calendar, where: str) -> datetime:
    """Without an offset, it is on the site's clock."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        if moment.year in _YEARS:
            return (moment if moment.tzinfo else moment.replace(tzinfo=calendar.zone)).astimezone(UTC)
    raise InputError(f"{where} {text}: is not a time. Write it like 2024-06-11T15:00+02:00.")


def typed_day(text: str, calendar: Calendar, now: datetime, where: str, years: range = _YEARS) -> date:
    if text in DAY_WORDS:
        return calendar.day_of(now) + DAY_WORDS[text] * DAY
    with suppress(ValueError):
        if (day := date.fromisoformat(text)).year in years:
            return day
    raise InputError(f"{where} {text}: is not a day. Write it like 2024-06-12, or say today or tomorrow.")
