"""Units that are on or off: least run and rest times, start costs, and ramps at start and stop."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.park.toolkit.audit import Audit

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


@dataclass(frozen=True)
class Range:
    """What a converter's input may be and do, step by step."""

    lower_kw: Floats
    upper_kw: Floats
    # Infinite where there is no limit, or where a derating forces the input down.
    rise_kw: Floats
    fall_kw: Floats
    # The input before the first step, where it is known.
    before_kw: float | None


@dataclass(frozen=True)
class Commitment:
    """A converter's on-off rules over one horizon. The range holds while the unit is on."""

    name: str
    span: Range
    # The most input in the step of a start, and in the last step before a stop.
    start_kw: Floats
    stop_kw: Floats
    up_steps: int
    down_steps: int
    start_price: float
    was_on: bool
    # For how many steps the unit must still stay as it was.
    owed_steps: int

    @property
    def is_out(self) -> Flags:
        return (self.span.upper_kw < self.span.lower_kw) | (self.span.upper_kw == 0)

    def _flag_limits(self) -> tuple[Floats, Floats]:
        """An outage ends a run, however short."""
        is_owed = np.arange(len(self.is_out)) < self.owed_steps
        must_run = is_owed & self.was_on & ~np.maximum.accumulate(self.is_out)
        return must_run.astype(float), (~self.is_out & ~(is_owed & (not self.was_on))).astype(float)

    def _binding_starts(self, step: int) -> range:
        """The steps whose start obliges the unit to run in this one."""
        after_outage = max(np.flatnonzero(self.is_out[: step + 1]), default=-1) + 1
        return range(min(max(step - self.up_steps + 1, after_outage), step), step + 1)

    def _binding_stops(self, step: int) -> range:
        return range(max(step - self.down_steps + 1, 0), step + 1)

    def build(self, park: Assembly, max_kw: float) -> Any:
        """Returns the input. The rows are Rajan and Takriti's, with which starts and stops come out whole by
        themselves."""
        name, span = self.name, self.span
        lower, upper = span.lower_kw.tolist(), span.upper_kw.tolist()
        on = park.variable((name, "on"), *self._flag_limits(), binary=True)
        start, stop = (park.helper((name, event), upper=1.0, day_before=True) for event in ("start", "stop"))
        taken = park.variable((name, "input"), upper=span.upper_kw)
        park.require(
            lambda step: on[step] - (on[step - 1] if step else int(self.was_on)) - start[step] + stop[step] == 0
        )
        park.require(lambda step: sum(start[earlier] for earlier in self._binding_starts(step)) <= on[step])
        park.require(lambda step: sum(stop[earlier] for earlier in self._binding_stops(step)) <= 1 - on[step])
        park.pay(np.full(len(lower), self.start_price / park.horizon.step_hours), start)

        floor = park.require(lambda step: taken[step] >= lower[step] * on[step])
        start_cut, stop_cut = (
            np.maximum(span.upper_kw - self.start_kw, 0),
            np.maximum(span.upper_kw[:-1] - self.stop_kw[1:], 0),
        )
        ceiling = park.require(
            lambda step: taken[step] <= upper[step] * on[step] - float(start_cut[step]) * start[step]
        )
        park.require(
            lambda step: taken[step] <= upper[step] * on[step] - float(stop_cut[step]) * stop[step + 1],
            np.flatnonzero(stop_cut).tolist(),
        )
        park.watch(f"converter.{name}.max_kw", max_kw, taken, ceiling)
        park.watch(f"converter.{name}.min_on_kw", lower[0], None, floor, size=span.lower_kw)

        def change(step: int) -> Any:
            return taken[step] - (taken[step - 1] if step else span.before_kw)

        # Each ramp holds between two running steps, and gives way at a start or a stop.
        rise_kw, fall_kw = np.minimum(span.rise_kw, max_kw).tolist(), np.minimum(span.fall_kw, max_kw).tolist()
        start_kw, stop_kw = np.minimum(self.start_kw, max_kw).tolist(), np.minimum(self.stop_kw, max_kw).tolist()
        known = park.steps[span.before_kw is None :]
        park.require(
            lambda step: (
                change(step)
                <= rise_kw[step] * (on[step] - start[step]) + start_kw[step] * start[step] - lower[step] * stop[step]
            ),
            [step for step in known if rise_kw[step] < max_kw],
        )
        park.require(
            lambda step: (
                -change(step)
                <= fall_kw[step] * (on[step] - start[step]) + stop_kw[step] * stop[step] - lower[step] * start[step]
            ),
            [step for step in known if fall_kw[step] < max_kw or not step],
        )
        return taken

    def follow(self, wanted_kw: Floats) -> tuple[Floats, Floats]:
        """The flags and inputs nearest to the wanted ones, decided step by step."""
        span, is_on, owed, before_kw = self.span, self.was_on, self.owed_steps, self.span.before_kw
        flags, inputs_kw = [], []
        for step, wanted in enumerate(wanted_kw):
            was_on = is_on
            is_too_high_to_stop = was_on and before_kw is not None and before_kw > self.stop_kw[step]
            is_on = not self.is_out[step] and bool(was_on if owed > 0 or is_too_high_to_stop else wanted > 0)
            owed = owed - 1 if is_on == was_on else (self.up_steps if is_on else self.down_steps) - 1
            least, most = (
                span.lower_kw[step],
                span.upper_kw[step] if was_on else min(span.upper_kw[step], self.start_kw[step]),
            )
            if was_on and before_kw is not None:
                least, most = max(least, before_kw - span.fall_kw[step]), min(most, before_kw + span.rise_kw[step])
            before_kw = float(np.clip(wanted, least, most)) * is_on
            flags.append(float(is_on))
            inputs_kw.append(before_kw)
        return np.array(flags), np.array(inputs_kw)

    def highest_kw(self, on: Floats) -> Floats:
        """The most input in each step with which the unit still starts and stops as these flags say."""
        switch = np.diff(on, prepend=float(self.was_on))
        most_kw = np.where(switch > 0, np.minimum(self.span.upper_kw, self.start_kw), self.span.upper_kw) * on
        for step in range(len(on) - 1, 0, -1):
            fall_kw = self.stop_kw[step] if switch[step] < 0 else self.span.fall_kw[step]
            most_kw[step - 1] = min(most_kw[step - 1], most_kw[step] + fall_kw)
        return most_kw

    def audit(self, audit: Audit) -> Floats:
        """Returns the input."""
        name, span = self.name, self.span
        audit.limited((name, "on"), *self._flag_limits())
        on = audit.flag((name, "on"))
        switch = np.diff(on, prepend=float(self.was_on))
        steps = range(len(on))
        must_run = [float((switch[self._binding_starts(step)] > 0).any()) for step in steps]
        may_run = [float(not (switch[self._binding_stops(step)] < 0).any()) for step in steps]
        audit.within(f"{name}'s run state after a start or stop", on, np.array(must_run), np.array(may_run))
        taken = audit.limited((name, "input"), span.lower_kw * on, span.upper_kw * on)
        change_kw = np.diff(taken, prepend=taken[0] if span.before_kw is None else span.before_kw)
        audit.within(
            f"{name}'s ramp",
            change_kw,
            -np.where(switch < 0, self.stop_kw, span.fall_kw),
            np.where(switch > 0, self.start_kw, span.rise_kw),
        )
        audit.book("start", np.where(switch > 0, self.start_price, 0.0))
        return taken
