"""What an operator must be told about a built-in forecast."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from parkgrid.models.arrays import Flags
from parkgrid.scheduler.forecast.daily import HOLIDAY, SHUTDOWN, Daily
from parkgrid.scheduler.forecast.experience import LEAST_DAYS, has_few_days, is_first_of_its_kind
from parkgrid.scheduler.forecast.light import LEAST_DRIVER_DAYS, driver_lessons
from parkgrid.scheduler.forecast.screening import plausible_drivers


def doubts(daily: Daily, first_row: int, measured: str, drivers: Sequence[str]) -> Iterator[str]:
    """About the days from `first_row`."""

    def say(is_so: Flags, sentence: str) -> Iterator[str]:
        days = [date.fromordinal(daily.first_day + int(row)) for row in np.flatnonzero(is_so) if row >= first_row]
        if days:
            when = f"{days[0]}" if len(days) == 1 else f"{len(days)} days from {days[0]} to {days[-1]}"
            yield f'The forecast of "{measured}" for {when} {sentence}'

    is_plausible = ~np.isnan(plausible_drivers(daily.drivers)[:, 0])
    for name, has_values, is_usable in zip(drivers, daily.has_driver.T, is_plausible.T, strict=True):
        without = f'is made without its driver "{name}", which'
        yield from say(~has_values, f"{without} lacks values then. Import them, or check the source that brings them.")
        yield from say(has_values & ~is_usable, f"{without} is then far outside its range. Check its values and unit.")
        is_new = driver_lessons(is_usable & daily.is_measured & daily.is_ordinary) < LEAST_DRIVER_DAYS
        yield from say(is_usable & is_new, f"{without} has under {LEAST_DRIVER_DAYS} days of history. Import its past.")

    is_young, is_first = has_few_days(daily), is_first_of_its_kind(daily)
    yield from say(is_young, f"rests on under {LEAST_DAYS} days of measurements. Import more, if there are any.")
    yield from say(is_first & ~is_young & daily.is_ordinary, "is a guess: that day of the week was not yet measured.")
    for kind, word in ((HOLIDAY, "holiday"), (SHUTDOWN, "shutdown")):
        yield from say(
            is_first & ~is_young & (daily.kinds == kind),
            f"is that of the quietest day of the week, since no {word} was measured in the year before.",
        )
