"""A site's plan for the forecast, and what a plant makes of it in other weather."""

import numpy as np
import pytest

from parkgrid.models.control.plant import Plant
from parkgrid.models.control.prospects import Prospects
from parkgrid.models.planner import build_model, make_plan
from parkgrid.models.revision import revise
from tests.support.parks import request_of, site_of


def certain(text, *overrides, **series):
    return request_of(site_of(text, "uncertainty.set=forecast", *overrides), **series)


def outcome_of(request, **happened):
    """By asset. What is not named comes as it was forecast."""
    return {
        exposure.key: np.array(happened.get(exposure.key[0], exposure.forecast_kw), dtype=float)
        for exposure in build_model(request).exposures
    }


def obeyed(request, runs_rule=True, plan=None, **happened):
    plant = Plant(request.park, build_model(request).context, runs_rule)
    return plant.follow(outcome_of(request, **happened), (plan or make_plan(request)).forecast.schedule)


def revised(request, spread_kw=0.0):
    """On two paths, either side of the forecast."""
    expected = outcome_of(request)
    paths_kw = {key: np.array([values - spread_kw, values + spread_kw]) for key, values in expected.items()}
    return revise(request, Prospects(paths_kw, expected, {}, len(request.horizon), 1))


def kw(schedule, asset, quantity):
    return pytest.approx(schedule[asset, quantity].tolist(), abs=1e-4)
