"""Levels that a store must hold at given times of day."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.clock_times import MINUTES_PER_DAY, clock_minutes
from parkgrid.models.horizon import Horizon
from parkgrid.models.settings import Amount


def _each_time_once(targets: dict[str, float]) -> dict[str, float]:
    times: dict[int, str] = {}
    for time in targets:
        if (earlier := times.setdefault(clock_minutes(time) % MINUTES_PER_DAY, time)) != time:
            raise ValueError(f'"{earlier}" and "{time}" are the same time; remove one')
    return targets


Targets = Annotated[dict[str, Amount], AfterValidator(_each_time_once)]


def _is_due(time: str, starts: Integers, ends: Integers, step_minutes: int) -> Flags:
    """At the ends of steps, given in minutes. A level moves evenly, so a time within a step counts at both its ends."""
    minute = clock_minutes(time)
    is_within = (minute - starts - 1) % MINUTES_PER_DAY < ends - starts
    return is_within | ((minute - ends) % MINUTES_PER_DAY < step_minutes)


def due_steps(time: str, horizon: Horizon) -> Flags:
    starts = horizon.day * MINUTES_PER_DAY + horizon.minute_of_day
    # On the clock, the step before a skipped hour lasts until that is over.
    return _is_due(time, starts, np.append(starts[1:], starts[-1] + horizon.step_minutes), horizon.step_minutes)


def targets_kwh(targets: Mapping[str, float], horizon: Horizon) -> Floats:
    """The least level at each step's end; zero where none is due."""
    return np.max([level_kwh * due_steps(time, horizon) for time, level_kwh in targets.items()], axis=0)


def later_targets_kwh(targets: Mapping[str, float], horizon: Horizon) -> tuple[Integers, Floats]:
    """For the 24 hours after the horizon: each step's place in the day, and the least level at its end."""
    step_minutes = horizon.step_minutes
    starts = horizon.minute_of_day[-1] + step_minutes * np.arange(1, MINUTES_PER_DAY // step_minutes + 1)
    due = [kwh * _is_due(time, starts, starts + step_minutes, step_minutes) for time, kwh in targets.items()]
    return starts % MINUTES_PER_DAY // step_minutes, np.max(due, axis=0)
