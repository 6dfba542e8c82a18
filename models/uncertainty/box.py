"""The box (equation 2), and the wide box that stands in when history is too short."""

import itertools

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.outlook import MEMBER_TOLERANCE, DaySet, Outlook
from parkgrid.models.uncertainty.settings import UncertaintySettings


def largest_errors(outlook: Outlook) -> Floats:
    return np.abs(outlook.errors).max(axis=0, initial=0)[outlook.slot]


def reaches(outlook: Outlook, settings: UncertaintySettings) -> tuple[Floats, Floats]:
    """The deviation downwards and upwards, each cut to what the plant's limits allow."""
    deviation = largest_errors(outlook) if settings.deviation is None else settings.deviation * outlook.expected
    return np.minimum(deviation, outlook.expected), np.minimum(deviation, 1 - outlook.expected)


def harmful_sides(cone: Floats) -> tuple[Flags, Flags]:
    """Which entries can raise the cost by falling, and which by rising."""
    return np.asarray((cone < 0).any(axis=0)), np.asarray((cone > 0).any(axis=0))


def fit_box(outlook: Outlook, settings: UncertaintySettings) -> DaySet:
    down, up = reaches(outlook, settings)
    return _box(outlook, settings.beta * down, settings.beta * up)


def fit_wide_box(outlook: Outlook, settings: UncertaintySettings) -> DaySet:
    # A forecast of exactly nothing, as for PV at night, is believed unless the window says otherwise.
    scale = np.where(outlook.is_demand, outlook.expected, outlook.expected > 0)
    deviation = np.maximum(largest_errors(outlook), settings.wide_deviation * scale)
    return _box(outlook, deviation, deviation)


def _box(outlook: Outlook, down: Floats, up: Floats) -> DaySet:
    low, high = np.clip(outlook.expected - down, 0, 1), np.clip(outlook.expected + up, 0, 1)
    factors = []
    for step, cone in enumerate(outlook.slope_cones):
        falls, rises = harmful_sides(cone)
        outlook.require_few_plants("a box with a curtailment price or uncertain demand", int((falls & rises).sum()))
        ends = zip(np.where(falls, low[step], high[step]), np.where(rises, high[step], low[step]), strict=True)
        corners = itertools.product(*(sorted(set(pair)) for pair in ends))
        factors.append(Factor(outlook.columns[step], np.array(list(corners))))

    def holds(outcome: Floats) -> Flags:
        return np.asarray((np.abs(outcome - np.clip(outcome, low, high)) <= MEMBER_TOLERANCE).all(axis=1))

    return DaySet(factors, low, high, holds)
