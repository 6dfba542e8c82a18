import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from parkgrid.models.robust.dominance import prune
from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.box import fit_box
from parkgrid.models.uncertainty.budget import fit_budget
from parkgrid.models.uncertainty.ellipsoid import fit_ellipsoid
from parkgrid.models.uncertainty.enclosing import enclose
from parkgrid.models.uncertainty.forecast_day import ForecastDay
from parkgrid.models.uncertainty.history import fit_history
from parkgrid.models.uncertainty.hull import fit_hull, hull_vertices
from parkgrid.models.uncertainty.scenarios import reduce_scenarios
from parkgrid.models.uncertainty.settings import UncertaintySettings

SEEDS = st.integers(0, 10**6)


def outlook_of(errors, forecast):
    errors, forecast = np.array(errors, dtype=float), np.array(forecast, dtype=float)
    plants = forecast.shape[1]
    both_ways = np.vstack([np.eye(plants), -np.eye(plants)])
    return ForecastDay(
        forecast, np.arange(len(forecast)), errors, [both_ways] * len(forecast), np.zeros(plants, dtype=bool)
    )


def test_a_rectangle_has_the_known_ellipse():
    (found,) = enclose(np.array([[[3, 1], [3, -1], [-3, 1], [-3, -1], [0, 0], [1, 0.5]]]) + 5.0)
    assert found.centre == pytest.approx([5, 5])
    assert np.abs(found.semi_axes) == pytest.approx(np.sqrt(2) * np.diag([3, 1]), abs=1e-7)
    assert found.k_min == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(
    ("points", "lengths"),
    [([[1, 2]], []), ([[1, 2]] * 5, []), ([[0, 0], [6, 8]], [5]), ([[0, 1], [0, 3], [0, 3], [0, 9]], [4])],
    ids=["one point", "repeated", "too few", "flat"],
)
def test_degenerate_clouds_give_flat_ellipsoids(points, lengths):
    (found,) = enclose(np.array([points], dtype=float))
    assert np.linalg.norm(found.semi_axes, axis=1) == pytest.approx(lengths)
    assert found.k_min == pytest.approx(len(lengths))


@given(SEEDS, st.integers(1, 300), st.integers(1, 7), st.integers(1, 7), st.booleans())
def test_every_point_is_enclosed_in_the_cloud_s_own_span(seed, count, rank, dimension, is_coarse):
    generator = np.random.default_rng(seed)
    cloud = generator.standard_t(3, (count, rank))
    points = (cloud.round() if is_coarse else cloud) @ (
        generator.normal(size=(rank, dimension)) * 10.0 ** generator.integers(-4, 1, dimension)
    )
    (found,) = enclose(points[np.newaxis])
    assert found.centre + found.coordinates @ found.semi_axes == pytest.approx(points, abs=1e-7)
    assert np.linalg.norm(found.coordinates, axis=1).max() <= 1 + 1e-9
    assert len(found.semi_axes) <= min(rank, dimension, count - 1)
    assert found.k_min <= np.sqrt(len(found.semi_axes)) + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_no_enclosing_ellipse_is_smaller(seed):
    points = np.random.default_rng(seed).normal(size=(80, 2)) @ [[1, 0.6], [0, 0.5]]

    def room(terms):
        return 1 - ((points @ [[terms[0], terms[1]], [terms[1], terms[2]]] - terms[3:]) ** 2).sum(axis=1)

    best = minimize(
        lambda terms: -np.log(max(terms[0] * terms[2] - terms[1] ** 2, 1e-12)),
        [0.2, 0, 0.2, 0, 0],
        constraints={"type": "ineq", "fun": room},
        tol=1e-12,
    )
    assert np.linalg.norm(enclose(points[np.newaxis])[0].semi_axes, axis=1).prod() == pytest.approx(
        np.exp(best.fun), rel=1e-6
    )


@pytest.mark.parametrize("fit", [fit_hull, fit_ellipsoid, fit_box, fit_history])
@given(SEEDS, st.integers(1, 4))
def test_a_covering_set_holds_every_day_of_its_window_after_clipping(fit, seed, plants):
    generator = np.random.default_rng(seed)
    forecast_day = outlook_of(
        generator.normal(0, 0.3, (12, 2, plants)), generator.choice([0, 0.1, 0.5, 0.95], (2, plants))
    )
    found = fit(forecast_day, UncertaintySettings())
    assert all(found.holds(day.reshape(2, plants)).all() for day in forecast_day.outcomes(forecast_day.errors))
    if (found.high < 0.99).any():
        assert not found.holds(np.minimum(found.high + 0.01, 1)).all()
    assert ((found.low >= 0) & (found.high <= 1)).all()


def test_clipping_adds_corners_where_edges_cross_a_limit():
    errors = [[[0.4, 0]], [[-0.4, 0]], [[0, 0.2]], [[0, -0.2]]]
    (factor,) = fit_hull(outlook_of(errors, [[0.2, 0.5]]), UncertaintySettings()).factors
    assert {(0, 0.4), (0, 0.6), (0.2, 0.3), (0.2, 0.7), (0.6, 0.5)} <= set(
        map(tuple, factor.vertices.round(6).tolist())
    )


@given(SEEDS, st.integers(2, 5))
def test_the_clipped_hull_holds_the_clipped_image_of_any_of_its_points(seed, plants):
    generator = np.random.default_rng(seed)
    forecast_day = outlook_of(
        generator.normal(0, 0.4, (generator.integers(2, 12), 1, plants)), generator.uniform(0, 1, (1, plants))
    )
    found = fit_hull(forecast_day, UncertaintySettings())
    vertices = hull_vertices(found.shapes[0])
    points = np.clip(forecast_day.forecast + generator.dirichlet(np.full(len(vertices), 0.2), 300) @ vertices, 0, 1)
    slopes = generator.normal(size=(plants, 200))
    assert ((points @ slopes).max(axis=0) <= (found.factors[0].vertices @ slopes).max(axis=0) + 1e-9).all()


@given(SEEDS)
def test_pruning_keeps_the_farthest_vertex_for_every_slope_in_the_cone(seed):
    generator = np.random.default_rng(seed)
    factor, cone = Factor(np.arange(4), generator.normal(size=(200, 4))), generator.normal(size=(3, 4))
    kept, slopes = prune(factor, cone), (generator.exponential(size=(100, 3)) ** 3 @ cone).T
    assert len(kept) < 40
    assert (kept.vertices @ slopes).max(axis=0) == pytest.approx((factor.vertices @ slopes).max(axis=0))


def test_a_budget_holds_what_it_can_pay_for():
    forecast_day = outlook_of([[[0.2, 0.2]] * 2], [[0.5, 0.5]] * 2)
    outcome = np.array([[0.3, 0.45], [0.3, 0.3]])
    assert fit_budget(forecast_day, UncertaintySettings(set="budget", gamma=1.5)).holds(outcome).tolist() == [
        True,
        False,
    ]
    assert not fit_budget(forecast_day, UncertaintySettings(set="budget", gamma=3.0, block="day")).holds(outcome).any()
    assert fit_budget(forecast_day, UncertaintySettings(set="budget", gamma=3.3, block="day")).holds(outcome).all()


def test_reduced_scenarios_carry_the_weight_of_their_neighbours():
    scenarios, weights = reduce_scenarios(np.array([[0.0], [0.1], [0.2], [9.0]]), 2)
    assert (scenarios.ravel().tolist(), weights.tolist()) == ([0.1, 9.0], [0.75, 0.25])
    assert reduce_scenarios(np.array([[1.0], [1.0], [2.0]]), 20)[1].tolist() == pytest.approx([2 / 3, 1 / 3])
