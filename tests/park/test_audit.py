"""The audit must catch what a wrong solver would get wrong."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.planner import build_model, make_plan
from parkgrid.models.repeat import repeat_pattern
from parkgrid.models.robust.highs import Program
from parkgrid.models.tasks import plan_for_expected
from tests.support.parks import random_request, values


@pytest.fixture(scope="module")
def audited():
    request = random_request(5, "plan.commit=exchange")
    return request.park, build_model(request).context, make_plan(request, in_full=False).forecast


def test_a_change_to_any_quantity_is_caught(audited):
    park, context, dispatch = audited
    assert park.audit(context, dispatch.schedule).finish(dispatch.cost).cost == pytest.approx(dispatch.cost)
    for key, found in dispatch.schedule.items():
        for change in (500.0, -500.0, np.nan):
            with pytest.raises(AuditError):
                park.audit(context, dispatch.schedule | {key: found + np.array([0, change, 0])}).finish(dispatch.cost)


def test_a_small_imbalance_and_a_wrong_cost_are_named(audited):
    park, context, dispatch = audited
    with pytest.raises(AuditError, match=r"supply of gas .* at 2024-06-12T00:00"):
        park.audit(
            context, dispatch.schedule | {("gas", "purchase"): dispatch.schedule["gas", "purchase"] + 0.01}
        ).finish(None)
    with pytest.raises(AuditError, match="not the solver's"):
        park.audit(context, dispatch.schedule).finish(dispatch.cost - 0.01)


def test_a_solver_that_lies_publishes_nothing(monkeypatch):
    honest = Program.values
    monkeypatch.setattr(Program, "values", lambda program: honest(program) * 0.99)
    with pytest.raises(AuditError):
        make_plan(random_request(5, "uncertainty.set=forecast"))


@given(st.integers(0, 10**6), st.integers(0, 10**6), st.floats(0, 80))
def test_any_day_that_the_grid_can_feed_is_repeated_within_another_park_s_limits(seed, other_seed, start_kwh):
    pattern = plan_for_expected(random_request(other_seed, steps=6)).forecast.schedule
    request = random_request(seed, "converter.heat_pump.max_kw=5", "grid.import_max_kw=200", steps=6)
    plan = repeat_pattern(
        replace(request, conditions=BoundaryConditions(start={("battery", "level"): start_kwh})), pattern
    )
    assert (plan.status, plan.worst_case_cost) == ("fallback", None)
    assert plan.forecast.schedule["heat_pump", "input"].max() <= 5


def test_a_pattern_that_nothing_can_feed_is_refused_and_idling_is_not():
    request = random_request(
        0, "grid.import_max_kw=0", "renewable.plant_0.available=0", "store.battery.initial_kwh=0", plants=1
    )
    with pytest.raises(AuditError):
        repeat_pattern(request, {("battery", "charge"): np.full(3, 10.0)})
    assert repeat_pattern(request, {}).shortages()


def test_repeating_the_same_day_keeps_its_equipment_s_setpoints():
    request = random_request(2, steps=6)
    pattern = plan_for_expected(request).forecast.schedule
    plan = repeat_pattern(request, pattern)
    for key in (("battery", "level"), ("chp", "input")):
        assert values(plan, *key) == pattern[key].tolist()
