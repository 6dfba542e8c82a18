"""The limits that count at this moment by the site file and its series, against those that a step was planned with."""

from collections import defaultdict
from typing import Any

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.scheduler.database.amendments import RunningStep
from parkgrid.scheduler.database.plan_reading import plan_document_of
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.changes import limiting_series
from parkgrid.scheduler.inputs.values import read_means
from parkgrid.scheduler.site.actions import equipment
from parkgrid.scheduler.site.schema import Site

# A limit that jitters by less than this share of itself amends nothing.
_NOTICED_SHARE = 0.01


def with_present_limits(planned: Site, site: Site, history: StoredHistory, step: RunningStep) -> tuple[Site, list[str]]:
    """The plan's settings with the site's limits as numbers, and the tables of the equipment that now has less."""
    then, now = _horizons(planned, site, history, step)
    present, lowered = dict(equipment(site)), []
    for table, part in list(equipment(planned)):
        if table in present:
            changes, is_lowered = _limits(part, present[table], then, now, int(history.now.timestamp()) - step.edges[0])
            kind, _, name = table.partition(".")
            changed = part.model_copy(update=changes)
            planned = planned.model_copy(update={kind: getattr(planned, kind) | {name: changed} if name else changed})
            lowered += [table] * is_lowered
    return planned, lowered


def _horizons(planned: Site, site: Site, history: StoredHistory, step: RunningStep) -> tuple[Horizon, Horizon]:
    names, now_s = limiting_series(planned) | limiting_series(site), int(history.now.timestamp())
    stored = plan_document_of(history.connection, step.plan_id).get("series", {}) if names else {}
    then = {name: np.take(stored.get(name, [np.nan]), [step.step], mode="clip") for name in names}
    # Not the step's mean, which would leave half of its power to a unit that failed halfway through.
    now = {name: read_means(history, name, np.array([now_s, now_s + 1])) for name in names}

    def horizon(series: dict[str, Floats]) -> Horizon:
        return planned.calendar.horizon(step.edges, defaultdict(lambda: np.full(1, np.nan), series), check=False)

    return horizon(then), horizon(now)


def _limits(
    part: Equipment, present: Equipment, then: Horizon, now: Horizon, elapsed_s: int
) -> tuple[dict[str, Any], bool]:
    changes: dict[str, Any] = {}
    is_lowered = False
    for key, most in (("available", 1), ("import_max_kw", np.inf), ("export_max_kw", np.inf)):
        if hasattr(part, key):
            before, value = float(then.values(getattr(part, key))[0]), float(now.values(getattr(present, key))[0])
            # A value that is missing or out of range is for the revision to refuse, with its message.
            if 0 <= value <= most:
                changes[key] = value
                is_lowered |= value < (1 - _NOTICED_SHARE) * before
            elif not np.isnan(before):
                changes[key] = before
    added = [outage for outage in present.outages if outage not in part.outages and outage.is_on(now, elapsed_s)]
    return changes | {"outages": [*part.outages, *added]}, is_lowered or bool(added)
