"""Whatever `check` passes, `plan` can plan; and what a refusal suggests works when typed."""

import re
import shlex

import pytest

from tests.support.service import drop_file

HEATER = ['converter.heater={input="gas", output={heat=0.9}, max_kw=50}', "demand.heat.kw=10"]
RESPONSE = (
    'demand.electricity.response={elasticity=100, old_price=0.2, peak_hours=["08:00-20:00"], '
    'valley_hours=["20:00-08:00"], peak_price_min=0.3, peak_price_max=0.4, valley_price_min=0.05, valley_price_max=0.1}'
)
NINE_PLANTS = [
    f'renewable.p{number}={{capacity_kw=20, measured="pv", forecast=5, om_price=0.0{number}}}' for number in range(9)
] + ["uncertainty.set=budget", "uncertainty.gamma=2"]
NINE_DEMANDS = [f'demand.d{number}={{measured="load", forecast=5}}' for number in range(9)]
NINE_DEMANDS += [f"supply.d{number}.price=0.1" for number in range(9)]

# Keys, stored columns, the cure as the message has it, and as it is typed.
REFUSED = {
    "plants": (NINE_PLANTS, {"pv": lambda hour: 3 + hour % 5}, 'set = "hull"', ["uncertainty.set=hull"]),
    "must run": (
        [*HEATER, "supply.gas.max_kw=10", "converter.heater.min_kw=20"],
        {},
        "lower converter.heater.min_kw",
        ["converter.heater.min_kw=10"],
    ),
    "must go on": (
        [*HEATER, "supply.gas.max_kw=10"]
        + [f"converter.heater.{key}" for key in ("min_on_kw=20", "min_up_h=4", "initial_on=true", "initial_h=1")],
        {},
        "lower converter.heater.min_up_h",
        ["converter.heater.min_up_h=1"],
    ),
    "response prices": (
        [
            RESPONSE,
            "demand.electricity.response.valley_price_min=0.3",
            "demand.electricity.response.valley_price_max=0.4",
        ],
        {},
        "include old_price",
        ["demand.electricity.response.valley_price_min=0.2", "demand.electricity.response.peak_price_min=0.2"],
    ),
    "response beyond the demand": (
        [RESPONSE, "demand.electricity.kw=5"],
        {},
        "lower demand.electricity.response.elasticity",
        ["demand.electricity.response.elasticity=10"],
    ),
    "endless gas": (
        [*HEATER, 'supply.gas.price="gas"', "penalty.spill_price=0.1"],
        {"gas": -0.5},
        "Set max_kw",
        ["supply.gas.max_kw=50"],
    ),
    "clock change": (["site.timezone=Australia/Lord_Howe"], {}, '"30min"', ["site.step=30min"]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_check_refuses_as_plan_does_until_the_cure_is_typed(desk, name):
    keys, columns, cure, typed = REFUSED[name]
    desk.keys, desk.now = list(keys), "2024-10-05T15:00" if name == "clock change" else desk.now
    if columns:
        desk.store(**columns)
    findings = desk("check", "--json", code=2)
    assert not findings["valid"]
    assert findings["broken"][0] in desk("plan", code=2).err
    assert cure in findings["broken"][0]
    desk.keys += typed
    desk("check", "--strict")
    assert desk("plan", "--json")["status"] == "optimal"


def test_a_share_in_per_cent_is_refused_and_named(desk):
    desk.keys = ['grid.available="up"']
    desk.store(up=100)
    assert "must be from 0 to 1" in desk("check", code=2).err
    desk.type_cure(*desk.unit_doubts(code=2))
    assert desk("plan", "--json")["forecast_cost"] == pytest.approx(480)


@pytest.mark.parametrize("name", ["plants", "must run", "response prices"])
def test_the_site_files_own_faults_show_before_there_is_data(desk, name):
    keys, _, cure, typed = REFUSED[name]
    desk.keys = [*keys, 'grid.buy_price="spot"']
    assert cure in desk("check", code=2).err
    desk.keys += typed
    assert "cannot be planned yet" in desk("check").out


def test_the_wide_box_suggests_no_set_that_it_would_replace(desk):
    desk.keys = [*NINE_DEMANDS, "uncertainty.set=history"]
    desk.keys.append("uncertainty." + re.search(r'set = "\w+"', desk("check", code=2).err)[0])
    assert desk("plan", "--json")["status"] == "optimal"


def test_a_clock_change_that_will_be_refused_is_told_ahead(desk):
    desk.keys = ["site.timezone=Australia/Lord_Howe"]
    assert "2024-10-06 cannot be planned" in desk("check", "--strict").out


@pytest.mark.parametrize(
    ("table", "path"),
    [
        ('kw = "x"', "demand.electricity"),
        ('measured = "x"\nforecast = "guess"', "demand.electricity"),
        ('kw = 100\n[renewable.pv]\ncapacity_kw = 50\nforecast = "x"', "renewable.pv"),
    ],
)
def test_the_key_that_has_a_missing_series_forecast_is_named(desk, table, path):
    desk.edit("kw = 100", table)
    desk.store(days=6, x=40)
    findings = desk("check", "--json")
    assert list(findings) == ["site", "valid", "warnings", "working", "missing", "broken"]
    assert desk("check", "--strict", "--json", code=1) == findings
    cure = re.search(rf"remove {path}\.(\w+)(?: and write (\S+ = \S+))?\.", " ".join(findings["missing"]))
    desk.edit(re.search(f'{cure[1]} = ".*"', table)[0], "")
    desk.keys += filter(None, [cure[2]])
    desk("check", "--strict")
    assert desk("plan", "--json")["status"] == "optimal"


def test_what_only_a_source_offers_cannot_be_planned_until_it_is_stored(desk, cli):
    desk.keys = ['grid.buy_price="spot"', 'source.drop={kind="folder", path="drop"}']
    drop_file(desk.folder / "drop/a.csv", desk.table(spot=0.2).read_text())
    command = re.search("`parkgrid (run .*? --once.*?)`", desk("check", "--strict", code=1).out)[1]
    desk("plan", code=2)
    cli(*shlex.split(command))
    desk("check", "--strict")
    desk("check", "--strict", "--days", "2", code=1)


def test_check_leaves_the_database_empty(desk, service):
    desk("check", "--strict")
    park = service()
    assert [len(park.sql(f"SELECT * FROM {table}")) for table in ("sites", "plans", "job_runs")] == [0, 0, 0]
