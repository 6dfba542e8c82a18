"""`parkgrid size` on sites whose savings can be worked out by eye."""

import json
from datetime import date

import numpy as np
import pytest

from parkgrid.scheduler.studies.yearly import Yearly
from tests.support.parks import site_of
from tests.support.plants import HEAD, hourly_csv

SITE = f"""{HEAD}
[redispatch]
every = "12h"
[grid]
import_max_kw = 500
buy_price = "price"
[demand.electricity]
kw = 100
[store.battery]
carrier = "electricity"
capacity_kwh = 200
initial_kwh = 200
max_kw = 50
"""
DAY = ("--from", "2024-06-12", "--to", "2024-06-12")
CAPACITY = "store.battery.capacity_kwh"


@pytest.fixture
def size(cli, tmp_path):
    def run(*flags, text=SITE, code=0, **columns):
        (tmp_path / "site.toml").write_text(text)
        columns = {"price": lambda times: np.where(times.hour < 12, 0.1, 0.3)} | columns
        data = hourly_csv(tmp_path / "data.csv", "2024-05-25", 22, **columns)
        flags += () if "--workers" in flags else ("--workers", 1)
        return cli("size", tmp_path / "site.toml", "--data", data, "--out", tmp_path / "out", *flags, code=code)

    return run


def column(study, key):
    return [row[key] for row in study["variants"]]


def test_each_kwh_that_is_shifted_saves_the_spread_every_day(size, tmp_path):
    flags = ["--vary", f"{CAPACITY}=0..800:400", "--price", 500, "--years", 10, "--discount-rate", "5%"]
    study = size(*DAY, *flags, "--fixed-price", 1000, "--upkeep", 0.01, "--workers", 2, "--json")
    # 50 kW fills no more than 600 kWh in the cheap hours. What the site file starts with is no saving.
    savings, investments = 365 * 0.2 * np.array([400, 600]), np.array([201_000, 401_000])
    gains = savings - 0.01 * investments
    assert study["baseline"]["yearly_bill"] == pytest.approx(365 * 480)
    assert column(study, "investment") == investments.tolist()
    for prefix in ("", "perfect_"):
        assert column(study, f"{prefix}yearly_saving") == pytest.approx(savings, rel=0.01)
        assert column(study, f"{prefix}payback_years") == pytest.approx(investments / gains, rel=0.01)
        assert column(study, f"{prefix}net_present_value") == pytest.approx(7.72173 * gains - investments, abs=2500)
    assert column(study, "self_consumption_payback_years") == [None, None]
    assert study["best"] == {CAPACITY: "400"}
    assert json.loads((tmp_path / "out/sizing.json").read_text()) | {"report": study["report"]} == study
    page = (tmp_path / "out/sizing.html").read_text()
    assert page.count("<svg") == 2 and "SIMULATED" in page and "1 simulated day(s) times 365" in page


def test_a_monthly_peak_is_saved_twelve_times_a_year_and_keys_may_go_in_pairs(size):
    flags = ["--set", "grid.peak_price=10", "--set", 'demand.electricity.kw={"00:00"=100, "21:00"=200, "23:00"=100}']
    flags += ["--vary", f"{CAPACITY}=40,100", "--vary", "store.battery.max_kw=20,40", "--paired"]
    study = size(*DAY, *flags, "--price", 300, "--price", "store.battery.max_kw=100", "--json", price=0.2)
    assert study["baseline"]["yearly_bill"] == pytest.approx(365 * 0.2 * 2600 + 12 * 10 * 200)
    assert column(study, "perfect_yearly_saving") == pytest.approx([12 * 10 * 20, 12 * 10 * 40])
    assert column(study, "investment") == [14_000, 34_000]
    assert np.all(np.array(column(study, "yearly_saving")) <= np.array(column(study, "perfect_yearly_saving")) + 1e-3)
    assert "1 billing month(s) stand for the year's 12" in study["scaling"][1]


def test_a_plant_s_output_grows_with_it_and_the_load_that_is_summed_from_it_does_not(size):
    text = SITE[: SITE.index("kw = 100")] + 'measured = "load"\n[renewable.pv]\ncapacity_kw = 50\nmeasured = "pv"\n'
    text += "[series.load]\nsum = { net = 1, pv = 1 }\n"
    meters = {"pv": lambda times: 40 * (times.hour // 4 == 3), "net": lambda times: 100 - 40 * (times.hour // 4 == 3)}
    study = size(*DAY, "--vary", "renewable.pv.capacity_kw=25,200", "--json", text=text, **meters)
    # The larger one gives 160 kW, of which the site takes 100.
    assert study["baseline"]["yearly_bill"] == pytest.approx(365 * 480)
    assert column(study, "yearly_saving") == pytest.approx([365 * 4 * 0.3 * 20, 365 * 4 * 0.3 * 100])
    assert column(study, "net_present_value") == [None, None] and len(study["warnings"]) == 1


def test_any_other_key_is_compared_with_the_site_file_over_all_spans(size):
    flags = ["--from", "2024-06-10", "--to", "2024-06-10", "--vary", "grid.buy_price=0.15,0.25", "--fixed-price", 1e6]
    shown = size(*DAY, *flags, text=SITE[: SITE.index("[store")]).out
    assert "against grid.buy_price = price, whose bill is 175,200" in shown and "times 182.5" in shown
    rows = [line.split()[:4] for line in shown.splitlines() if line.strip().startswith("0.")]
    assert rows == [["0.15", "1,000,000", "43,800", "22.8"], ["0.25", "1,000,000", "-43,800", "never"]]
    assert "No variant has a net present value above 0" in shown


def test_an_extension_pays_only_for_what_it_adds(size):
    study = size(*DAY, "--vary", f"{CAPACITY}=200,300", "--baseline", f"{CAPACITY}=200", "--price", 100, "--json")
    assert column(study, "investment") == [10_000]
    assert column(study, "yearly_saving") == pytest.approx([365 * 0.2 * 100], rel=0.01)


@pytest.mark.parametrize(
    ("keys", "spans", "periods"),
    [
        ("", [("2024-01-01", "2024-12-31")], (12, 12)),
        ("", [("2024-01-29", "2024-02-04"), ("2024-07-01", "2024-07-07")], (3, 12)),
        ('season = "06-01..09-30"', [("2024-05-01", "2024-06-30")], (1, 4)),
        ('period = "year"', [("2024-05-01", "2024-06-30")], (1, 1)),
        ('period = "day"', [("2024-05-01", "2024-05-07")], (7, 365)),
    ],
)
def test_a_year_pays_each_demand_charge_as_often_as_it_falls_due(keys, spans, periods):
    site = site_of(f"[grid]\nimport_max_kw = 100\nbuy_price = 0.2\n[demand_charge.top]\nprice = 10\n{keys}")
    yearly = Yearly([tuple(map(date.fromisoformat, span)) for span in spans])
    assert yearly.periods(site.demand_charge["top"]) == periods
    assert yearly.billed(site).demand_charge["top"].price * periods[0] * yearly.factor == pytest.approx(10 * periods[1])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vary", "store.batery.capacity_kwh=100"], "has no [store.batery]"),
        (["--vary", f"{CAPACITY}=-5"], "is not a size"),
        (["--vary", f"{CAPACITY}=0"], "nothing but the baseline"),
        (["--vary", f"{CAPACITY}=100..500"], "write a range like"),
        (["--vary", f"{CAPACITY}=1..400:1", "--vary", "store.battery.max_kw=1,2"], "800 variants"),
        (["--vary", f"{CAPACITY}=1,2", "--vary", "store.battery.max_kw=1", "--paired"], "Give each as many"),
        (["--vary", f"{CAPACITY}=1", "--price", "nan"], "write it like --price 350"),
        (["--vary", f"{CAPACITY}=1", "--price", "grid.buy_price=3"], "not a number in every variant"),
        (["--vary", f"{CAPACITY}=1", "--price", "store.battery.max_kv=3"], "not a number in every variant"),
        (["--vary", f"{CAPACITY}=1", "--discount-rate", 6], "like 0.05 or 5%"),
        (["--vary", f"{CAPACITY}=1", "--baseline", "grid.buy_price=1"], "is not varied"),
        (["--vary", "grid.import_max_kv=1"], 'Did you mean "import_max_kw"'),
    ],
)
def test_what_cannot_be_sized_is_named_before_any_work(size, tmp_path, flags, message):
    assert message in size(*DAY, *flags, code=2).err
    assert not (tmp_path / "out").exists()
