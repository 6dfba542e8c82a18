"""Does parkgrid find the same least cost as PyPSA, for the same site modelled there by other means?

Run it as `uv run --group peers python -m benchmarks.peers`. It exits with 1 if a case that should agree does not.
"""

import argparse
import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.peer_models import Peer
from parkgrid.models.plan import Request, Window
from parkgrid.models.planner import make_plan
from parkgrid.scheduler.site.loading import parse_site

FIRST_DAY, DAYS, STEP = date(2024, 6, 11), 2, "30min"
# In money, on costs of some hundreds.
TOLERANCE = 1e-3
SITE = f"""
site = {{ name = "peer", timezone = "UTC", step = "{STEP}" }}
plan.gap = 0.0
uncertainty.set = "forecast"
grid = {{ import_max_kw = 400, export_max_kw = 150, buy_price = "buy", sell_price = "sell" }}
demand.electricity.kw = "load"
renewable.pv = {{ capacity_kw = 200, forecast = "pv" }}
"""
BATTERY = (
    'store.battery={carrier="electricity", capacity_kwh=300, min_kwh=30, max_kw=100, charge_efficiency=0.95, '
    "discharge_efficiency=0.92}",
)
CHP = (
    "supply.gas.price=0.06",
    "penalty.spill_price=1",
    "demand.heat.kw=heat",
    'converter.boiler={input="gas", output={heat=0.9}, max_kw=300}',
    'converter.chp={input="gas", output={electricity=0.35, heat=0.45}, max_kw=300}',
)
PUMP = ('flexible.pump={energy_kwh=240, max_kw=70, hours=["06:00-22:00"]}',)
INVERTER = ('inverter.hybrid={max_kw=120, efficiency=0.96, renewables=["pv"], store="battery"}',)


@dataclass(frozen=True)
class Case:
    name: str
    # As for `--set`: the site without what is checked, and what is checked.
    base: tuple[str, ...]
    keys: tuple[str, ...]
    in_pypsa: Callable[[Peer], Peer]
    has_negative_prices: bool = False
    should_agree: bool = True


def _battery(*keys: str) -> tuple[str, ...]:
    return tuple(f"store.battery.{key}" for key in keys)


TARGETS, DUE_KWH = 'targets={"09:00"=250, "20:30"=120}', {9.0: 250.0, 20.5: 120.0}
CASES = (
    Case("Targets", BATTERY, _battery(TARGETS), lambda peer: peer.battery(due_kwh=DUE_KWH)),
    Case("No grid charging", BATTERY, _battery("grid_charging=false"), lambda peer: peer.battery(source="roof")),
    Case("No grid discharging", BATTERY, _battery("grid_discharging=false"), lambda peer: peer.battery(sink="hall")),
    Case("Cycle limit", BATTERY, _battery("max_cycles_per_day=0.8"), lambda peer: peer.battery().cycle_limit(0.8)),
    Case(
        "Taper", BATTERY, _battery("taper_above_kwh=150", "taper_to_kw=10"), lambda peer: peer.battery().taper(150, 10)
    ),
    Case(
        "All five store keys",
        BATTERY,
        _battery('targets={"20:30"=120}', "grid_charging=false", "grid_discharging=false", "max_cycles_per_day=0.8")
        + _battery("taper_above_kwh=150", "taper_to_kw=10"),
        lambda peer: peer.battery("roof", "hall", {20.5: 120}).cycle_limit(0.8).taper(150, 10),
    ),
    Case(
        "Monthly and daily demand charges",
        BATTERY,
        (
            "demand_charge.month={price=3, so_far_kw=60}",
            'demand_charge.evening={price=4, period="day", hours=["16:00-21:00"]}',
        ),
        lambda peer: peer.battery().demand_charges(),
    ),
    Case(
        "Grid limits that vary",
        BATTERY,
        ('grid.import_max_kw={"00:00"=90, "06:00"=400}', 'grid.export_max_kw={"11:00"=20, "15:00"=150}'),
        lambda peer: peer.battery().varying_limits(),
    ),
    Case(
        "Flexible load with a least power",
        PUMP,
        ("flexible.pump.min_on_kw=40",),
        lambda peer: peer.flexible_load(False),
    ),
    Case(
        "Uninterrupted batch",
        PUMP,
        ("flexible.pump.min_on_kw=40", "flexible.pump.uninterrupted=true"),
        lambda peer: peer.flexible_load(True),
    ),
    Case("CHP with a cooler", CHP, ("dump.heat={price=0.002, max_kw=60}",), Peer.chp_with_cooler),
    Case(
        "CHP with a non-convex curve",
        CHP,
        ("converter.chp.min_on_kw=100", "converter.chp.curve.electricity=[[100, 24], [200, 60], [300, 108]]"),
        Peer.chp_with_curve,
    ),
    Case(
        "Hybrid inverter, negative prices",
        BATTERY,
        INVERTER,
        lambda peer: peer.battery("roof", "roof").hybrid_inverter(is_one_way=True),
        has_negative_prices=True,
    ),
    Case(
        "The same, with PyPSA's links left free",
        BATTERY,
        INVERTER,
        lambda peer: peer.battery("roof", "roof").hybrid_inverter(is_one_way=False),
        has_negative_prices=True,
        should_agree=False,
    ),
)


def simulated_days(seed: int, has_negative_prices: bool) -> pd.DataFrame:
    """A works with a day shift, under passing clouds and a spot price with two peaks."""
    generator = np.random.default_rng(seed)
    times = pd.date_range(FIRST_DAY, periods=DAYS * pd.Timedelta("1D") // pd.Timedelta(STEP), freq=STEP)
    hour = (times.hour + times.minute / 60).to_numpy()

    def hump(middle_h: float, width_h: float) -> np.ndarray:
        return np.exp(-(((hour - middle_h) / width_h) ** 2))

    def noise(low: float, high: float) -> np.ndarray:
        return generator.uniform(low, high, len(times))

    spot = 0.09 + 0.12 * hump(8, 1.5) + 0.22 * hump(19, 2) - (0.2 if has_negative_prices else 0.04) * hump(13, 2.5)
    spot = spot + noise(-0.02, 0.02)
    columns = {
        "load": (45 + 70 * hump(12, 5)) * noise(0.7, 1.3),
        "pv": 200 * np.maximum(np.sin((hour - 5) / 16 * np.pi), 0) * noise(0.3, 1),
        "heat": (50 + 90 * hump(7, 4)) * noise(0.8, 1.2),
    }
    return pd.DataFrame({**columns, "buy": spot + 0.03, "sell": spot}, times)


def parkgrid_cost(overrides: tuple[str, ...], data: pd.DataFrame) -> float:
    """The audit's price of the plan for the forecast, so with any penalty that the plan incurs."""
    site = parse_site(SITE.encode(), Path("site.toml"), overrides)
    horizon = site.calendar.horizon(
        site.calendar.edges(FIRST_DAY, DAYS), {name: data[name].to_numpy() for name in data}
    )
    no_days = np.empty((0, site.calendar.slots, len(site.observed())))
    plan = make_plan(Request(site, horizon, Window(no_days, no_days), site.plan, site.uncertainty), in_full=False)
    return plan.forecast.cost


def compare(case: Case, seeds: int) -> tuple[list[str], bool]:
    """The table's row, and whether the case came out as it should."""
    costs = []
    for seed in range(seeds):
        data = simulated_days(seed, case.has_negative_prices)
        own = [parkgrid_cost(overrides, data) for overrides in (case.base, case.base + case.keys)]
        costs.append([*own, case.in_pypsa(Peer(data)).cost()])
    without, own, peer = np.transpose(costs)
    difference = (own - peer)[np.abs(own - peer).argmax()]
    # Keys that change nothing would agree with any model of them.
    is_tested = np.abs(own - without).max() > 10 * TOLERANCE
    row = [case.name, *(f"{found.mean():.3f}" for found in (without, own, peer)), f"{difference:.2g}"]
    return row, bool(is_tested and (abs(difference) <= TOLERANCE) == case.should_agree)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="pairs of simulated days for each case")
    parser.add_argument("--only", default="", help="the cases whose name holds this text")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    sys.stdout.write(f"Simulated data. PyPSA {version('pypsa')}, HiGHS {version('highspy')}.\n\n")
    sys.stdout.write("| Case | Without it | parkgrid | PyPSA | Largest difference |\n|---|--:|--:|--:|--:|\n")
    failed = []
    for case in (case for case in CASES if arguments.only.lower() in case.name.lower()):
        row, is_right = compare(case, arguments.seeds)
        sys.stdout.write(f"| {' | '.join(row)} |\n")
        failed += [case.name] * (not is_right)
    if failed:
        sys.stdout.write(f"\nNOT AS EXPECTED: {'; '.join(failed)}\n")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
