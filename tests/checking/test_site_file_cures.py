"""What a refusal of the site file suggests works when typed."""

import re

import pytest


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("import_max_kw = 200", "import_max_mw = 0.2"),
        ("import_max_kw = 200", "import_max_w = 200000"),
        ("buy_price = 0.2", "buy_price_per_mwh = 200"),
    ],
)
def test_a_key_in_another_unit_is_converted_and_not_only_renamed(desk, right, wrong):
    desk.edit(right, wrong)
    assert re.search(r"write (.*)\.$", desk("check", code=2).err.strip())[1] == right


@pytest.mark.parametrize(
    ("wrong", "cure", "typed"),
    [
        ("kw = 100\nkw = 90", "keep one", "kw = 100"),
        ("kw = 100\nkww = 90", "keep only one", "kw = 100"),
        ("kw = 100 kW", "without its unit", "kw = 100"),
        ("kw = 100.", "a digit on both sides", "kw = 100.0"),
        ("kw = 100\n[redispatch]\nenabled = False", "enabled = false", "kw = 100\n[redispatch]\nenabled = false"),
        ('kw = 100\nmeasured = "load"', "rename it to forecast", 'forecast = 100\nmeasured = "load"'),
        ('kw = 90\nforecast = 100\nmeasured = "load"', "or remove it", 'forecast = 100\nmeasured = "load"'),
    ],
)
def test_the_cure_fits_the_slip(desk, wrong, cure, typed):
    desk.edit("kw = 100", wrong)
    assert cure in desk("check", code=2).err
    desk.edit(wrong, typed)
    assert desk("plan", "--json")["forecast_cost"] == pytest.approx(480)


def test_an_import_that_is_refused_for_a_capacity_in_mw_names_the_key(desk):
    desk.keys = ['renewable.pv={capacity_kw=0.15, measured="pv"}']
    refusal = desk("import", desk.table(pv=120), code=2).err
    desk.keys.append("renewable.pv." + re.search(r"capacity_kw = \d+", refusal)[0])
    assert "192 new" in desk.store(pv=120).out


@pytest.mark.parametrize("command", ["check", "plan"])
def test_a_site_beyond_the_stated_size_is_refused(desk, command):
    stores = "".join(f'[store.s{number}]\ncarrier = "electricity"\n' for number in range(1000))
    desk.edit("[grid]", f"{stores}[grid]")
    assert "has 1,001 devices, demands and supplies, and a site may have at most 1,000" in desk(command, code=2).err
    desk.edit('[store.s0]\ncarrier = "electricity"\n', "")
    assert "store.s1.capacity_kwh" in desk(command, code=2).err
