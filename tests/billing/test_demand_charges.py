"""Demand charges in a plan, on cases that can be checked by eye. Energy is free, so a cost is all peak."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.control.foresight import perfect_bill
from parkgrid.models.errors import InputError
from parkgrid.models.park.kinds.demand_charge import BEGUN, CREST, DemandCharge, peak_key
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.planner import build_model, make_plan
from tests.support.brute_force import every_vertex, solve_in_one_piece
from tests.support.parks import plan_of, random_request, request_of, site_of, values

SITE = '[grid]\nimport_max_kw = 900\n[demand.electricity]\nkw = "load"\n[demand_charge.capacity]\nprice = 10\n'
BATTERY = '[store.battery]\ncarrier = "electricity"\ncapacity_kwh = 50\nmax_kw = 50\ninitial_kwh = 50\n'


def keys(*settings):
    return [f"demand_charge.capacity.{setting}" for setting in settings]


def span(site, first, days, load):
    """A context of whole days, with the load as a function of each step's date and minute."""
    horizon = site.calendar.horizon(site.calendar.edges(first, days), {})
    load_kw = np.array(
        [load(*moment) for moment in zip(horizon.dates, horizon.minute_of_day, strict=True)], dtype=float
    )
    context = site.context(replace(horizon, series={"load": load_kw}), None, BoundaryConditions())
    return replace(context, is_bill=True), load_kw


def billed(first, days, load, *settings):
    """By plain arithmetic, which the solver must match."""
    site = site_of(SITE, *keys(*settings))
    context, load_kw = span(site, first, days, load)
    cost = site.demand_charge["capacity"].costs("capacity", context, load_kw).sum()
    assert perfect_bill(site, context, {}) == pytest.approx(cost)
    return cost


def test_only_the_window_is_shaved():
    plan = plan_of(SITE + BATTERY, *keys('hours=["00:00-01:00"]'), load=[200, 300])
    assert values(plan, "grid", "import") == [150, 350]
    assert plan.forecast.costs["peak"] == pytest.approx(1500)


@pytest.mark.parametrize(("price", "imports_kw", "cost"), [(4, [200, 200], 2800), (14, [250, 150], 4600)])
def test_of_two_charges_the_dearer_wins(price, imports_kw, cost):
    window = f'[demand_charge.evening]\nprice = {price}\nhours = ["01:00-02:00"]\n'
    plan = plan_of(SITE + window + BATTERY, "store.battery.initial_kwh=0", load=[200, 200])
    assert (values(plan, "grid", "import"), plan.forecast.cost) == (imports_kw, pytest.approx(cost))


@pytest.mark.parametrize(("so_far_kw", "cost"), [(250, 0), (120, 300)])
def test_the_grid_s_own_peak_price_is_one_of_them(so_far_kw, cost):
    own = plan_of(SITE + BATTERY, *keys(f"so_far_kw={so_far_kw}"), load=[200, 100])
    flags = ["demand_charge.capacity.price=0", "grid.peak_price=10", f"grid.peak_so_far_kw={so_far_kw}"]
    assert own.forecast.cost == plan_of(SITE + BATTERY, *flags, load=[200, 100]).forecast.cost == pytest.approx(cost)


@pytest.mark.parametrize(
    ("settings", "peaks_kw"),
    [
        ([], [131, 103]),
        (['period="day"'], [129, 130, 131, 101, 102, 103]),
        (['period="year"'], [131]),
        (['period="year"', "start_month=6", "start_day=2"], [131, 103]),
        (["start_day=30"], [129, 131]),
        (['days="sat-sun"'], [102]),
        (['season="06-02..05-29"'], [129, 103]),
    ],
)
def test_each_period_pays_for_the_days_that_count(settings, peaks_kw):
    """From Wednesday 29 May to Monday 3 June, with 100 kW and the day's number."""
    assert billed(date(2024, 5, 29), 6, lambda day, _: 100 + day.day, *settings) == pytest.approx(10 * sum(peaks_kw))


def test_a_ratchet_bills_a_share_of_an_earlier_month_and_then_forgets_it():
    def load(day, _):
        return 500 if day == date(2024, 1, 31) else 100

    assert billed(date(2024, 1, 31), 62, load, "ratchet=0.8", "ratchet_months=2") == pytest.approx(10 * 1400)


@pytest.mark.parametrize(("ratchet", "drawn_kw"), [(0, 300), (0.8, 250)])
def test_a_plan_weighs_the_months_that_a_peak_would_ratchet(ratchet, drawn_kw):
    """Cutting costs 30 a kWh. A kW costs 10 now, and above May's 250 kW 8 more in each of 11 months."""
    cut = "[interruptible]\nmax_kw = 100\nenergy_price = 30\n"
    start = {peak_key("capacity", date(2024, 5, 1)): 250.0}
    plan = plan_of(SITE + cut, *keys(f"ratchet={ratchet}"), load=[0, 300], conditions=BoundaryConditions(start))
    assert values(plan, "grid", "import") == [0, drawn_kw]
    assert plan.forecast.costs["peak"] == pytest.approx(10 * (drawn_kw - 250 * ratchet))


def test_a_longer_interval_averages_its_steps_and_remembers_what_it_has_drawn():
    request = request_of(
        site_of(SITE, "uncertainty.set=forecast", "site.step=15min", *keys("interval=30min")), load=[0]
    )
    request.horizon.series["load"][:] = [100, 200, 140, 140]
    assert make_plan(request).forecast.cost == pytest.approx(1500)
    rest = replace(request, horizon=request.horizon[1:], conditions=BoundaryConditions({("capacity", BEGUN): 50.0}))
    plan = make_plan(rest).forecast
    assert plan.cost == pytest.approx(1500)
    assert plan.schedule["grid", "import_cap"] == pytest.approx([200, 150, 150])


def test_a_shorter_interval_is_planned_with_its_crest():
    crest = BoundaryConditions({("capacity", CREST): 20.0})
    assert plan_of(SITE, *keys("interval=15min"), load=[100], conditions=crest).forecast.cost == pytest.approx(1200)


def test_the_hour_that_autumn_repeats_is_two_intervals():
    site = site_of(
        SITE, "site.timezone=Europe/Berlin", "site.step=30min", *keys("interval=1h", 'hours=["02:00-03:00"]')
    )
    intervals = site.demand_charge["capacity"].intervals(span(site, date(2024, 10, 27), 1, lambda *_: 0)[0].horizon)
    assert intervals.firsts.tolist() == [4, 6]


@given(st.dates(date(2020, 1, 1), date(2030, 1, 1)), st.integers(1, 31), st.integers(0, 12))
def test_every_day_lies_in_one_billing_period(day, start_day, month):
    charge = DemandCharge(price=1, start_day=start_day, start_month=month or 1, period="year" if month else "month")
    first, after = charge.period_start(day), charge.period_start(day, 1)
    assert first <= day < after and charge.period_start(after, -1) == charge.period_start(first) == first
    assert (after - first).days in ((365, 366) if month else range(28, 32))


@settings(max_examples=max(4, settings().max_examples // 10))
@given(st.integers(0, 10**6))
def test_ccg_stays_exact_with_several_charges(seed):
    request = random_request(
        seed,
        *keys("price=0.2", "so_far_kw=15", "ratchet=0.5", "ratchet_months=2"),
        'demand_charge.night={price=0.3, period="day", hours=["01:00-03:00"]}',
        'grid.import_max_kw={"00:00"=150, "02:00"=40}',
    )
    exact = solve_in_one_piece(build_model(request).problem, every_vertex(request))
    assert make_plan(request).objective == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (keys("interval=7min"), "use one of 5min"),
        (keys("ratchet=0.8", "period=year"), 'needs period = "month"'),
        (keys("start_month=4"), 'needs period = "year"'),
        (keys("days=weekdays"), "names no days"),
        (keys("season=summer"), "is not a season"),
        (["demand_charge.grid.price=1"], "choose another"),
    ],
)
def test_a_charge_that_makes_no_sense_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        site_of(SITE, *overrides)
