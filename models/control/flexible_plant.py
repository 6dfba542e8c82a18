"""A flexible load's own controller: it does as it is told, and stops when it has its energy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from parkgrid.models.control.rule import SIDES, Device, order_quantity
from parkgrid.models.park.kinds.flexible import Flexible
from parkgrid.models.park.kinds.flexible_window import NOTHING_KW
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Key

Told = Mapping[Key, float]


@dataclass(frozen=True, slots=True)
class _Opening:
    """A window in one of the plant's steps, which may be shorter than those of its instructions."""

    window: int
    low_kw: float
    high_kw: float
    # This step's share of all that the instruction's step can give the window, and of what it still can.
    share: float
    share_of_rest: float


class DrawingLoad:
    def __init__(
        self, name: str, load: Flexible, context: ModelContext, runs_rule: bool, told_minutes: int | None = None
    ) -> None:
        """`told_minutes` is how long an instruction holds, if for more than a step."""
        self.name, self.carrier, self._runs_rule = name, load.carrier or context.grid_carrier, runs_rule
        self._assets, self._hours = load.assets(name), context.horizon.step_hours
        self._windows = load.windows(name, context)
        self._most_kw = load.most_kw(name, context, self._windows).tolist()
        self._full_kwh = [
            window.drawn_kwh + (window.due_kwh if window.key("drawn") in context.conditions.end else window.owed_kwh)
            for window in self._windows
        ]
        self._steps_told = (told_minutes or context.horizon.step_minutes) // context.horizon.step_minutes
        # For each step, in the order in which they close.
        self._open: list[list[_Opening]] = [[] for _ in self._most_kw]
        taken: set[tuple[str, int]] = set()
        for index, window in enumerate(self._windows):
            limits = zip(window.steps.tolist(), window.high_kw.tolist(), strict=True)
            for told_step, group in groupby(limits, lambda limit: limit[0] // self._steps_told):
                # An instruction is for the first window that its step touches.
                highs_kw = {
                    step: high_kw for step, high_kw in group if high_kw and (window.asset, told_step) not in taken
                }
                taken.add((window.asset, told_step))
                all_kw = rest_kw = sum(highs_kw.values())
                for step, high_kw in highs_kw.items():
                    low_kw = float(window.low_kw[step - window.steps[0]])
                    self._open[step].append(_Opening(index, low_kw, high_kw, high_kw / all_kw, high_kw / rest_kw))
                    rest_kw -= high_kw
        self.start()

    def start(self) -> None:
        self._drawn_kwh = [window.drawn_kwh for window in self._windows]

    def moves(self, told: Told) -> bool:
        return self._runs_rule and any((asset, "drawn_low") in told for asset in self._assets)

    def _rungs_kw(self, step: int, told: Told) -> list[tuple[float, float, float, float]]:
        """For each open window: the least, the wanted and the most power, and the power that would fill it."""
        rungs_kw, moves = [], self.moves(told)
        for opening in self._open[step]:
            asset, drawn_kwh = self._windows[opening.window].asset, self._drawn_kwh[opening.window]
            filling_kw = max(self._full_kwh[opening.window] - drawn_kwh, 0) / self._hours
            least_kw = wanted_kw = told.get((asset, "power"), 0.0) * self._steps_told * opening.share
            if wanted_kw > NOTHING_KW:
                # A mean below its least power says that it will have its energy within the step.
                least_kw = wanted_kw = max(wanted_kw, opening.low_kw)
            if moves:
                least_kw, due_kw = (
                    (told.get((asset, quantity), 0.0) - drawn_kwh) * opening.share_of_rest / self._hours
                    for quantity in ("drawn_low", "drawn")
                )
                # It makes up for what it gave way, but only in the steps that the plan chose for it.
                wanted_kw = max(due_kw if wanted_kw else 0, least_kw)
            most_kw = min(opening.high_kw, filling_kw)
            rungs_kw.append((min(max(least_kw, 0), most_kw), min(max(wanted_kw, 0), most_kw), most_kw, filling_kw))
        return rungs_kw

    def device(self, step: int, told: Told) -> Device:
        rungs_kw = self._rungs_kw(step, told)
        low_kw, setpoint_kw, high_kw = (
            min(sum(own_kw[rung] for own_kw in rungs_kw), self._most_kw[step]) for rung in range(3)
        )
        places = {
            (side, self.carrier): place
            for side in SIDES
            if self.moves(told) and (place := told.get((self.name, order_quantity(side, self.carrier))))
        }
        return Device({self.carrier: -1.0}, setpoint_kw, low_kw, high_kw, places)

    def draw(self, step: int, told: Told, total_kw: float) -> dict[Key, float]:
        """Shares the power out. On each rung, the window that closes first is served first."""
        rungs_kw, left_kw = self._rungs_kw(step, told), total_kw
        powers_kw = [0.0] * len(rungs_kw)
        for rung_kw in zip(*rungs_kw, strict=True):
            for place, reach_kw in enumerate(rung_kw):
                added_kw = min(reach_kw - powers_kw[place], left_kw)
                powers_kw[place], left_kw = powers_kw[place] + added_kw, left_kw - added_kw
        done = {(asset, "power"): 0.0 for asset in [self.name, *self._assets]}
        for opening, power_kw in zip(self._open[step], powers_kw, strict=True):
            self._drawn_kwh[opening.window] += self._hours * power_kw
            done[self._windows[opening.window].asset, "power"] = power_kw
        return done | {(self.name, "power"): sum(powers_kw)}


class DrawingLoads:
    """All of a park's, as its plant needs them."""

    def __init__(self, park: Park, context: ModelContext, runs_rule: bool) -> None:
        self._grid = park.grid.carrier
        self._loads = [
            DrawingLoad(name, load, context, runs_rule, park.told_minutes) for name, load in park.flexible.items()
        ]

    def start(self) -> None:
        for load in self._loads:
            load.start()

    def devices(self, step: int, told: Told) -> list[Device]:
        return [load.device(step, told) for load in self._loads]

    def draw(
        self,
        step: int,
        told: Told,
        powers_kw: Sequence[float],
        demands_kw: Mapping[str, float],
        surpluses_kw: dict[str, float],
    ) -> dict[Key, float]:
        """What a carrier lacks in the end, its flexible loads do not get. `surpluses_kw` is changed to match."""
        done: dict[Key, float] = {}
        for load, power_kw in zip(self._loads, powers_kw, strict=True):
            lacking_kw = -surpluses_kw[load.carrier]
            if load.carrier == self._grid and not load.moves(told):
                # Nothing turns it down, so an overload of the connection is lost load.
                lacking_kw -= max(demands_kw.get(load.carrier, 0.0), 0)
            missed_kw = min(max(lacking_kw, 0), power_kw)
            surpluses_kw[load.carrier] += missed_kw
            done |= load.draw(step, told, power_kw - missed_kw)
        return done


def without_control(park: Park) -> dict[Key, float]:
    """Instructions to draw as soon as a window opens, and as hard as the load and its supply allow."""
    quantities = {"power": math.inf, "drawn": math.inf, "drawn_low": 0.0}
    assets = [asset for name, load in park.flexible.items() for asset in load.assets(name)]
    return {(asset, quantity): value for asset in assets for quantity, value in quantities.items()}
