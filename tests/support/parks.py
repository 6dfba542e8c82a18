"""Small parks, planned straight from arrays."""

import textwrap
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.plan import Request, Window
from parkgrid.models.planner import make_plan
from parkgrid.scheduler.site.loading import parse_site


def site_of(text, *overrides):
    header = "" if "[site]" in text else '[site]\nname = "test"\ntimezone = "UTC"\n'
    return parse_site((header + textwrap.dedent(text)).encode(), Path("site.toml"), overrides)


def request_of(site, hours=1, window=None, conditions=None, **series):
    """The first hours of a day. A series has one value an hour, whatever the step."""
    site = site_of(site) if isinstance(site, str) else site
    calendar, per_hour = site.calendar, 60 // site.calendar.step_minutes
    hours = max([hours, *map(len, series.values())])
    edges = calendar.start_s(date(2024, 6, 12)) + calendar.step_seconds * np.arange(hours * per_hour + 1)
    horizon = calendar.horizon(
        edges, {name: np.repeat(np.array(values, dtype=float), per_hour) for name, values in series.items()}
    )
    no_days = np.empty((0, calendar.slots, len(site.observed())))
    return Request(
        site,
        horizon,
        window or Window(no_days, no_days),
        site.plan,
        site.uncertainty,
        conditions or BoundaryConditions(),
    )


def plan_of(text, *overrides, **options):
    """For the forecast alone."""
    return make_plan(request_of(site_of(text, "uncertainty.set=forecast", *overrides), **options))


def values(plan, asset, quantity):
    return pytest.approx(plan.forecast.schedule[asset, quantity].tolist(), abs=1e-4)


def window_of(errors_kw, slots=24):
    """Errors (days, first steps, plants); the rest of each day has none."""
    errors_kw = np.pad(np.array(errors_kw, dtype=float), [(0, 0), (0, slots - np.shape(errors_kw)[1]), (0, 0)])
    return Window(errors_kw, np.zeros_like(errors_kw))


def random_request(seed, *overrides, steps=3, plants=2, curtailment=False, uncertain_demand=False):
    """A park with a store, a ramping CHP and tight limits, so that its steps really depend on each other."""
    generator = np.random.default_rng(seed)

    def draw(low, high):
        return round(generator.uniform(low, high), 3)

    demand = 'measured = "{0}_metered"\nforecast = "{0}"' if uncertain_demand else 'kw = "{0}"'
    text = f"""
        [plan]
        commit = "{generator.choice(["exchange", "exchange", "modes"])}"
        worst_case_weight = 1.0
        gap = 0.0
        [uncertainty]
        window_days = 6
        errors = "raw"
        [grid]
        import_max_kw = {draw(20, 200)}
        export_max_kw = {draw(0, 60)}
        buy_price = "buy"
        sell_price = "sell"
        imbalance_price = {draw(0.05, 0.4)}
        [reserve]
        up_price = 0.02
        down_price = 0.01
        up_max_kw = 10
        down_max_kw = 10
        [interruptible]
        max_kw = 10
        capacity_price = 0.01
        energy_price = {draw(0.1, 0.5)}
        [penalty]
        unserved_price = 5.0
        spill_price = {draw(0.1, 1)}
        [supply.gas]
        price = {draw(0.02, 0.08)}
        [demand.electricity]
        {demand.format("load")}
        [demand.heat]
        kw = {draw(10, 50)}
        [converter.chp]
        input = "gas"
        output = {{ electricity = 0.3, heat = 0.5 }}
        max_kw = 100
        ramp_kw_per_h = {draw(5, 60)}
        [converter.heat_pump]
        input = "electricity"
        output = {{ heat = 3.0 }}
        max_kw = 15
        [store.battery]
        carrier = "electricity"
        capacity_kwh = 60
        initial_kwh = {draw(0, 60)}
        max_kw = {draw(10, 50)}
        efficiency = 0.9
    """
    series = {"load": generator.uniform(20, 150, steps), "buy": generator.uniform(-0.05, 0.3, steps)}
    series["sell"] = series["buy"] - generator.uniform(-0.01, 0.08, steps)
    for plant in range(plants):
        text += f"""
        [renewable.plant_{plant}]
        capacity_kw = {200 / plants}
        forecast = "forecast_{plant}"
        om_price = {draw(0, 0.05)}
        curtailment_price = {draw(0.05, 0.5) * curtailment}
        """
        series[f"forecast_{plant}"] = generator.uniform(0, 200 / plants, steps)
    count = plants + uncertain_demand
    errors_kw = generator.normal(0, 25 / plants, (6 + count, steps, count)) @ (
        np.eye(count) + generator.normal(0, 0.3, (count, count))
    )
    return request_of(site_of(text, *overrides), window=window_of(errors_kw), **series)
