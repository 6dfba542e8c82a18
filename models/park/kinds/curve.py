"""Part-load curves: a converter's outputs as broken lines over its input.

Where wasting input pays, as at a negative price, a linear program would leave even a concave curve. So the segment is
a day-before decision, and only the place within it adapts to the outcome.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import AfterValidator

from parkgrid.models.arrays import Floats
from parkgrid.models.park.kinds.commitment import Range
from parkgrid.models.park.toolkit.schedule import Key
from parkgrid.models.settings import Amount

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly

_SEGMENT = "reaches_segment_"
# The last segment is this much wider than needed, so that max_kw binds first and its worth can be read from its dual.
_OVERHANG = 1e-6


def _is_a_curve(points: list[list[float]]) -> list[list[float]]:
    if len(points) < 2 or any(len(point) != 2 for point in points):
        raise ValueError("needs two or more points [input_kw, output_kw], like [[0, 0], [50, 15], [100, 35]]")
    for (before_kw, _), (input_kw, _) in pairwise(points):
        if input_kw <= before_kw:
            raise ValueError(f"has the input {input_kw:g} after {before_kw:g}; list each input once, in rising order")
    if points[0][0] == 0 < points[0][1]:
        raise ValueError(f"gives {points[0][1]:g} kW for no input; start at [0, 0], or at the input of min_on_kw")
    return points


Points = Annotated[list[list[Amount]], AfterValidator(_is_a_curve)]


def output_kw(points: Points, input_kw: Floats) -> Floats:
    """Below its first point a curve runs straight to zero. Only a derating or a meter takes a unit there."""
    inputs_kw, outputs_kw = np.transpose([[0.0, 0.0]] * (points[0][0] > 0) + points)
    return np.asarray(np.interp(input_kw, inputs_kw, outputs_kw))


def is_segment(key: Key) -> bool:
    return key[1].startswith(_SEGMENT)


@dataclass(frozen=True)
class PartLoad:
    """All curves of one converter, at the inputs where any of them bends, and at both ends."""

    inputs_kw: Floats
    outputs_kw: Mapping[str, Floats]

    @classmethod
    def between(cls, curves: Mapping[str, Points], least_kw: float, most_kw: float) -> PartLoad:
        inner = [point[0] for points in curves.values() for point in points if least_kw < point[0] < most_kw]
        inputs_kw = np.unique([least_kw, *inner, most_kw])
        slopes = np.diff([output_kw(points, inputs_kw) for points in curves.values()]) / np.diff(inputs_kw)
        # A point on a straight stretch would cost a binary in every step, and bind the plan for nothing.
        is_straight = np.isclose(slopes[:, 1:], slopes[:, :-1], rtol=1e-9, atol=0).all(axis=0)
        inputs_kw = np.delete(inputs_kw, 1 + np.flatnonzero(is_straight))
        return cls(inputs_kw, {carrier: output_kw(points, inputs_kw) for carrier, points in curves.items()})

    def build(self, name: str, park: Assembly, taken: Any, span: Range) -> None:
        """Segments fill from the lowest up: one binary for each bend says that the input has reached it."""
        on, starts_kw, widths_kw = park.variables.get((name, "on")), self.inputs_kw[:-1], np.diff(self.inputs_kw)
        floor_kw = span.lower_kw * (on is None)
        on = [1.0] * len(floor_kw) if on is None else on
        fills = [
            park.helper((name, f"fill_{index}"), lower=np.clip(floor_kw - start_kw, 0, width_kw))
            for index, (start_kw, width_kw) in enumerate(zip(starts_kw, widths_kw, strict=True), 1)
        ]
        reached = [on]
        for index, start_kw in enumerate(starts_kw[1:], 2):
            must = floor_kw >= start_kw
            may = must | (span.upper_kw > start_kw)
            reached.append(park.helper((name, f"{_SEGMENT}{index}"), lower=1.0 * must, upper=1.0 * may, binary=True))
        rooms_kw = np.append(widths_kw[:-1], widths_kw[-1:] * (1 + _OVERHANG)).tolist()
        segments = [_Segment(*parts) for parts in zip(fills, reached, rooms_kw, strict=False)]
        for below, segment in zip([None, *segments], segments, strict=False):
            segment.build(park, below)

        def tie(variable: Any, points_kw: Floats) -> None:
            first_kw, slopes = float(points_kw[0]), (np.diff(points_kw) / widths_kw).tolist()
            terms = list(zip(slopes, fills, strict=True))
            park.require(
                lambda step: variable[step] == first_kw * on[step] + sum(slope * fill[step] for slope, fill in terms)
            )

        tie(taken, self.inputs_kw)
        for carrier, outputs_kw in self.outputs_kw.items():
            given = park.variable((name, f"output_{carrier}"))
            tie(given, outputs_kw)
            park.feed(carrier, given.__getitem__)


@dataclass(frozen=True)
class _Segment:
    fill: Any
    reached: Any
    width_kw: float

    def build(self, park: Assembly, below: _Segment | None) -> None:
        park.require(lambda step: self.fill[step] <= self.width_kw * self.reached[step])
        if below is not None:
            park.require(lambda step: below.fill[step] >= below.width_kw * self.reached[step])
            # Both follow from the rows above. One tells rounding that the binaries hang together, and the other keeps
            # the curve's convex hull where a revision lets each path choose its own segment.
            park.require(lambda step: self.reached[step] <= below.reached[step])
            park.require(lambda step: self.fill[step] <= self.width_kw / below.width_kw * below.fill[step])
