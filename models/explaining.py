"""Why a plan costs what it does: each carrier's marginal price, and the limits that cost most.

Both are duals under the forecast, with modes and run states as planned and the nomination free to
follow. Held at its signed value, the nomination would only reflect the imbalance price.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.model import ParkModel
from parkgrid.models.park.toolkit.assembly import Watch
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.models.plan import LimitCost
from parkgrid.models.robust.sensitivity import Sensitivity, sensitivity

_NEGLIGIBLE = 1e-9


def explain_plan(model: ParkModel, decision: Floats, outcome: Floats) -> tuple[Schedule, list[LimitCost]]:
    found, places = sensitivity(model.problem, decision, outcome), model.compiled.places
    if found is None:
        return {}, []
    hours = model.context.horizon.step_hours
    prices = {
        (carrier, "marginal_price"): np.round(found.row_duals[places[id(rule)]] / hours, 9) + 0.0
        for carrier, rule in model.assembly.balances.items()
    }
    # One key can limit several things, as a store's max_kw does.
    savings: dict[tuple[str, float], Floats] = defaultdict(lambda: np.zeros(len(model.context.horizon)))
    for watch in model.assembly.watched:
        savings[watch.site_key, watch.value] += _savings(watch, found, places, len(model.context.horizon))
    limits = [
        LimitCost(
            key, value, float(by_step.sum()) / value, float(by_step.sum()) / 100, int((by_step > _NEGLIGIBLE).sum())
        )
        for (key, value), by_step in savings.items()
    ]
    return prices, sorted(
        (limit for limit in limits if limit.binding_steps), key=lambda limit: -limit.saving_per_percent
    )


def _savings(watch: Watch, found: Sensitivity, places: Mapping[int, Integers], steps: int) -> Floats:
    """For each step: what easing the limit saves at the margin, times the limit's own size."""
    pressure, size = np.zeros(steps), watch.size
    if watch.variable is not None:
        columns = places[id(watch.variable)]
        pressure += np.maximum(found.column_duals[columns] * (1 if watch.is_floor else -1), 0)
        size = np.abs(found.values[columns]) if size is None else size
    for rule in watch.rules:
        pressure[list(rule)] += np.abs(found.row_duals[places[id(rule)]])
    assert size is not None, "a limit without a variable states its size"
    return pressure * size
