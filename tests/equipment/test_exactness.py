"""C&CG with dumps, curves and an inverter, against the same problem with every vertex written out."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from parkgrid.models.planner import build_model, make_plan
from tests.support.brute_force import every_vertex, solve_in_one_piece
from tests.support.parks import random_request

HYBRID = 'inverter.hybrid={max_kw=40, efficiency=0.9, renewables=["plant_0"], store="battery"}'
EQUIPMENT = {
    "dumps": ["dump.heat={price=0.01, max_kw=15}", "dump.electricity={max_kw=10}"],
    "curves": [
        "converter.chp.curve.electricity=[[0, 0], [40, 6], [100, 33]]",
        "converter.heat_pump.curve.heat=[[0, 0], [8, 32], [15, 45]]",
    ],
    "inverter": [HYBRID],
}


@pytest.mark.parametrize("kind", EQUIPMENT)
@settings(max_examples=max(3, settings().max_examples // 10))
@given(seed=st.integers(0, 10**6), curtailment=st.booleans(), uncertain_demand=st.booleans())
# The worst case is pruned away if plants behind the inverter are taken to see the grid's marginal price.
@example(seed=4, curtailment=True, uncertain_demand=False)
def test_ccg_equals_full_enumeration(kind, seed, curtailment, uncertain_demand):
    options = {"steps": 2, "plants": 2 - uncertain_demand, "uncertain_demand": uncertain_demand}
    request = random_request(seed, *EQUIPMENT[kind], curtailment=curtailment, **options)
    plan, optimum = make_plan(request), solve_in_one_piece(build_model(request).problem, every_vertex(request))
    assert plan.certified and plan.objective == pytest.approx(optimum, rel=1e-5, abs=1e-3)
