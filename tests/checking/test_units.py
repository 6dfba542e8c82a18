"""`check` names likely wrong units, and what it suggests works when typed."""

import re

import pytest

from parkgrid.scheduler.cli.starting import example_text
from tests.support.service import drop_file

LOAD = 'demand.electricity={measured="load"}'
PV = 'renewable.pv={capacity_kw=150, measured="pv"}'
STORE = 'store.battery={carrier="electricity", capacity_kwh=200, max_kw=100, measured="level"}'
SUM = "series.load.sum={grid_in=1, grid_out=-1}"
SPOT = 'grid.buy_price="spot"'


def sunny(peak):
    return lambda hour: peak * (8 <= hour % 24 < 16)


def test_m12_each_likely_unit_is_named(desk):
    desk.keys = ["grid.buy_price=180", LOAD, PV, "renewable.pv.capacity_kw=0.15"]
    desk.store(load=100_000)
    price, capacity, load = desk.unit_doubts()
    assert re.search("grid.buy_price.*likely per MWh", price)
    assert re.search("renewable.pv.capacity_kw.*likely in MW", capacity)
    assert re.search('"load".*likely in W', load)
    for doubt in (price, capacity, load):
        desk.type_cure(doubt)
    desk.store(pv=sunny(100))
    assert desk.unit_doubts() == []
    assert desk("plan", "--json")["forecast_cost"] == pytest.approx(16 * 100 * 0.18, rel=0.02)


# Keys, stored columns, the likely unit, and the day's cost once the first cure is typed.
SLIPS = {
    "cents": (['grid.buy_price={"00:00"=10, "12:00"=30}'], {}, "in cents", 480),
    "one rule": (['grid.buy_price=[{days="wed", value=200}, {value=0.1}]'], {}, "per MWh", 480),
    "a fee": (['grid.buy_price={series="spot", fee=100}'], {"spot": 0.1}, "per MWh", 480),
    "a price series": ([SPOT], {"spot": 200}, "per MWh", 480),
    "its last day": ([SPOT], {"spot": lambda hour: 200 if hour >= 168 else 0.2}, "on 2024-06-12.*per MWh", 480),
    "kronor": ([SPOT, "site.currency=SEK"], {"spot": 2000}, "per MWh", 4800),
    "a peak price": (["grid.peak_price=12000"], {}, "per MW", 480 + 1200),
    "carbon": (["grid.co2_kg_per_kwh=400", "carbon.price_per_t=50"], {}, "in grams", 528),
    "a typed load": (["demand.electricity.kw=100000"], {}, "in W", 480),
    "a load in MW": ([LOAD], {"load": 0.1}, "in MW", 480),
    "a sum's term": ([LOAD, SUM], {"grid_in": 100_000, "grid_out": 0.1}, '"grid_in".*in W', 480),
    "a sum in MW": ([LOAD, SUM], {"grid_in": 0.1, "grid_out": 0}, '"grid_in".*in MW', 480),
    "a counter": ([LOAD], {"load": lambda hour: 5e4 + 100 * hour}, "counter", 480),
    "a connection in MW": (["grid.import_max_kw=0.2"], {}, "in MW", 480),
    "a plant in W": ([PV, "renewable.pv.capacity_kw=150000"], {"pv": sunny(100)}, "in W", 320),
    "a plant's meter in MW": ([PV], {"pv": sunny(0.1)}, "in MW", 320),
    "a store in MWh": ([STORE, "store.battery.capacity_kwh=2", "store.battery.max_kw=500"], {}, "in MWh", 480),
    "a level in per cent": ([STORE], {"level": lambda hour: 20 + 3 * (hour % 24)}, "per cent", None),
    "a level as a share": ([STORE], {"level": 0.7}, "share", None),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_named_and_its_cure_works(desk, name):
    keys, columns, likely, cost = SLIPS[name]
    desk.keys = list(keys)
    if columns:
        desk.store(**columns)
    [doubt] = desk.unit_doubts()
    assert re.search(likely, doubt)
    desk.type_cure(doubt)
    assert desk.unit_doubts() == []
    if cost:
        assert desk("plan", "--json")["forecast_cost"] == pytest.approx(cost, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        (["grid.buy_price=180", "site.currency=KRW"], {}),
        (["grid.buy_price=180", "site.currency=HUF"], {}),
        (["grid.buy_price=180", "site.currency=tokens"], {}),
        (["penalty.unserved_price=1000", "grid.import_max_kw=1e9"], {}),
        (['grid.buy_price={series="spot", factor=0.001}'], {"spot": 200}),
        ([SPOT], {"spot": lambda hour: 4 if hour % 24 == 18 else 0.1}),
        ([LOAD], {"load": lambda hour: 65535 if hour == 100 else 300}),
        ([STORE], {"level": lambda hour: 8 * (hour % 24)}),
    ],
)
def test_the_unusual_is_no_slip(desk, keys, columns):
    desk.keys = keys
    if columns:
        desk.store(**columns)
    assert desk.unit_doubts() == []


def test_a_price_that_is_converted_twice(desk):
    desk.keys = ['grid.buy_price={series="spot", factor=0.001}']
    desk.store(spot=0.2)
    [warning] = desk("check", "--json")["warnings"]
    desk.keys.append("grid.buy_price." + re.search("factor = 1", warning)[0])
    assert desk("plan", "--json")["forecast_cost"] == pytest.approx(480)


@pytest.mark.parametrize(("keys", "columns"), [([], {"load": 0.1}), ([SUM], {"grid_in": 0.1, "grid_out": 0})])
def test_forecasts_that_were_issued_in_the_wrong_unit_leave_the_window(desk, keys, columns):
    desk.keys, desk.now = [LOAD, *keys], "2024-06-21T15:00"
    desk.store(days=20, **columns)
    desk("plan")
    desk.now = "2024-06-23T15:00"
    desk.type_cure(*desk.unit_doubts())
    plan = desk("plan", "--json")
    assert (plan["forecast_cost"], plan["worst_case_cost"]) == pytest.approx((480, 480), rel=0.01)


def test_a_correction_that_a_pretended_time_cannot_see_is_named(desk):
    desk.keys = [SPOT]
    desk.store(spot=200)
    desk("import", desk.folder / "data.csv", "--unit", "EUR/MWh", "--now", "2024-06-11T16:00")
    assert "Give a later --now" in desk("check").out
    desk.now = "2024-06-11T16:00"
    assert desk("check", "--json")["warnings"] == []


@pytest.mark.parametrize("series", ["", ", series.load={}"])
def test_the_cure_for_a_source_works(desk, series):
    desk.keys = [LOAD, f'source.drop={{kind="folder", path="drop"{series}}}']
    text = desk.table(load=100_000).read_text()
    drop_file(desk.folder / "drop/a.csv", text)
    [doubt] = desk.unit_doubts()
    if series:
        desk.type_cure(doubt[doubt.index("and write") :])
    else:
        drop_file(desk.folder / "drop/a.csv", text.replace("load", re.search('its column "(.*?)"', doubt)[1]))
    assert desk.unit_doubts() == []


@pytest.mark.parametrize("example", ["pv-battery", "meters", "factory", "depot", "park"])
def test_an_example_without_data_is_neither_doubted_nor_refused(desk, example):
    desk.path.write_text(example_text(example))
    (desk.folder / "incoming").mkdir()
    assert desk("check", "--json")["warnings"] == []
