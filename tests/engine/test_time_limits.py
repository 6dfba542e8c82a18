"""What HiGHS is told about time. Nothing here measures how long a solve takes."""

from types import SimpleNamespace

import numpy as np
import pytest

from parkgrid.models.robust.highs import Ending, Program


@pytest.mark.parametrize(("is_whole", "objective"), [(False, -2.5), (True, -2.0)])
def test_a_second_solve_gets_what_is_left_of_the_deadline_and_no_more(is_whole, objective):
    linear = Program()
    columns = linear.add_columns(-np.ones(3), np.zeros(3), np.ones(3))
    linear.add_row(columns, np.full(3, 2.0), 0, 5)
    program = linear.with_integers(np.full(3, is_whole))
    assert program.solve() is Ending.OPTIMAL
    spent_seconds = program.highs.getRunTime()
    assert program.solve(SimpleNamespace(remaining_seconds=100)) is Ending.OPTIMAL
    assert spent_seconds > 0 and program.objective == pytest.approx(objective)
    assert program.highs.getOptions().time_limit == (100 if is_whole else 100 + spent_seconds)
