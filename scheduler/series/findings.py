"""What was done about readings that could not be taken as they came."""

from dataclasses import dataclass
from enum import Enum

from parkgrid.models.arrays import Floats
from parkgrid.scheduler.series.readings import Readings


class Reason(Enum):
    """Each value ends a sentence about the readings."""

    IMPLAUSIBLE = "set aside on arrival, as implausible in size or sign"
    IMPOSSIBLE = "set aside, as beyond what the connection and the equipment allow"
    ERROR_CODE = "set aside, as a number that meters send in place of a reading"
    SPIKE = "set aside, as a brief spike far above the last two weeks that no other meter shows"
    STUCK = "set aside, as the meter seems stuck at one value"
    LEVEL_JUMP = "set aside, as the store cannot have moved so far in that time"
    ABOVE_CAPACITY = "above the plant's capacity_kw, beyond which no plan counts on it"
    IDLE = "taken to show a unit that is off"
    CURTAILED = "taken as a lower bound, since the plant was held back"
    OWN_ACTION = "restated as without the schedule's own load cuts, tariffs and dispatch"
    HELD = "missing, so the last price holds"

    @property
    def sets_aside(self) -> bool:
        return self in (
            Reason.IMPLAUSIBLE,
            Reason.IMPOSSIBLE,
            Reason.ERROR_CODE,
            Reason.SPIKE,
            Reason.STUCK,
            Reason.LEVEL_JUMP,
        )


@dataclass(frozen=True)
class Finding:
    """All readings of a series that start in a span and to which a reason applies. There may be none."""

    series: str
    reason: Reason
    start_s: int
    end_s: int
    # As they came; NaN where nothing did.
    readings: Readings
    # What counts in their place; NaN where nothing does.
    used: Floats
