"""The cases of `benchmarks.peers` in PyPSA. Nothing here comes from parkgrid, and no site file is read.

Where PyPSA's own components can say a restriction, it is said by them: as buses and one-way links, not as the rows
that parkgrid writes. A mistake in what a key means would otherwise be made twice.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

pypsa.options.api.legacy_string_dtype = False
_AMPLE_KW = 10_000.0


@dataclass
class Peer:
    """A grid connection, a load and PV. Each method adds one thing."""

    # By local time: `load`, `pv` and `heat` in kW, `buy` and `sell` per kWh.
    data: pd.DataFrame
    network: Any = field(default_factory=pypsa.Network)
    extras: list[Callable[[Any], object]] = field(default_factory=list)

    def __post_init__(self) -> None:
        data, network = self.data, self.network
        self.hours = (data.index[1] - data.index[0]) / pd.Timedelta("1h")
        self.clock = data.index.hour + data.index.minute / 60
        network.set_snapshots(data.index)
        network.snapshot_weightings = network.snapshot_weightings * self.hours
        network.add("Bus", ["utility", "site", "roof", "hall"])
        network.add("Generator", "buy", bus="utility", p_nom=400, marginal_cost=data["buy"])
        network.add("Generator", "sell", bus="site", p_nom=150, p_min_pu=-1, p_max_pu=0, marginal_cost=data["sell"])
        network.add("Generator", "pv", bus="roof", p_nom=200, p_max_pu=data["pv"] / 200)
        network.add("Load", "load", bus="hall", p_set=data["load"])
        for name, source, sink in (
            ("meter", "utility", "site"),
            ("inverter", "roof", "site"),
            ("feeder", "site", "hall"),
        ):
            network.add("Link", name, bus0=source, bus1=sink, p_nom=_AMPLE_KW)

    def cost(self) -> float:
        def add_extras(network: Any, _: Any) -> None:
            for extra in self.extras:
                extra(network.model)

        options = {"mip_rel_gap": 1e-9, "output_flag": False, "threads": 1}
        _, ending = self.network.optimize(
            solver_name="highs",
            solver_options=options,
            extra_functionality=add_extras,
            include_objective_constant=False,
        )
        if ending != "optimal":
            raise RuntimeError(f"PyPSA ended {ending}")
        return float(self.network.objective)

    def _within(self, first_h: float, last_h: float) -> pd.Series:
        return pd.Series((self.clock >= first_h) & (self.clock < last_h), self.data.index)

    def _days(self) -> list[pd.Series]:
        return [pd.Series(self.data.index.date == day, self.data.index) for day in sorted(set(self.data.index.date))]

    def _one_at_a_time(self, *links: str) -> None:
        self.network.links.loc[list(links), "committable"] = True
        self.extras.append(
            lambda model: model.add_constraints(model["Link-status"].sel(name=list(links)).sum("name") <= 1)
        )

    def battery(self, source: str = "site", sink: str = "site", due_kwh: dict[float, float] | None = None) -> "Peer":
        """Of 300 kWh and 100 kW, from 30 kWh and back to it. A snapshot's level is that at its end."""
        least, most = pd.Series(30 / 300, self.data.index), pd.Series(1.0, self.data.index)
        most.iloc[-1] = 30 / 300
        for hour, level_kwh in (due_kwh or {}).items():
            least[self.clock + self.hours == hour] = level_kwh / 300
        self.network.add("Bus", "cells")
        self.network.add("Store", "cells", bus="cells", e_nom=300, e_initial=30, e_min_pu=least, e_max_pu=most)
        self.network.add("Link", "charge", bus0=source, bus1="cells", p_nom=100, efficiency=0.95)
        self.network.add("Link", "discharge", bus0="cells", bus1=sink, p_nom=100 / 0.92, efficiency=0.92)
        return self

    def cycle_limit(self, cycles: float) -> "Peer":
        """Each kWh out of the cells uses up a permit, and each day issues only so many."""
        self.network.add("Bus", "permits")
        self.network.links["bus2"], self.network.links["efficiency2"] = "", 1.0
        self.network.links.loc["discharge", ["bus2", "efficiency2"]] = "permits", -1.0
        for index, is_today in enumerate(self._days()):
            limits = {"p_nom": _AMPLE_KW, "p_max_pu": is_today * 1.0, "e_sum_max": cycles * 270}
            self.network.add("Generator", f"permits {index}", bus="permits", **limits)
        return self

    def taper(self, above_kwh: float, to_kw: float) -> "Peer":
        def limit(model: Any) -> None:
            charge, level = model["Link-p"].sel(name="charge", drop=True), model["Store-e"].sel(name="cells", drop=True)
            model.add_constraints((300 - above_kwh) * charge + (100 - to_kw) * level <= 100 * 300 - to_kw * above_kwh)

        self.extras.append(limit)
        return self

    def hybrid_inverter(self, is_one_way: bool) -> "Peer":
        """Of 120 kW on its AC side, for a battery on the roof's bus."""
        self.network.links.loc["inverter", ["p_nom", "efficiency"]] = 120 / 0.96, 0.96
        self.network.add("Link", "rectifier", bus0="site", bus1="roof", p_nom=120, efficiency=0.96)
        if is_one_way:
            self._one_at_a_time("inverter", "rectifier")
            self._one_at_a_time("charge", "discharge")
        return self

    def demand_charges(self) -> "Peer":
        """A peak is the size of a link that must be bought, and that the import can bypass outside its hours."""
        evenings = [(4.0, 0.0, self._within(16, 21) & is_today) for is_today in self._days()]
        charges, bus = [(3.0, 60.0, self._within(0, 24)), *evenings], "utility"
        for index, (price, paid_kw, counts) in enumerate(charges):
            ends, bus = {"bus0": bus, "bus1": f"after {index}"}, f"after {index}"
            self.network.add("Bus", bus)
            self.network.add("Link", f"peak {index}", p_nom_extendable=True, capital_cost=price, **ends)
            self.network.add("Link", f"free {index}", p_nom=1, p_max_pu=np.where(counts, paid_kw, _AMPLE_KW), **ends)
        self.network.links.loc["meter", "bus0"] = bus
        return self

    def varying_limits(self) -> "Peer":
        self.network.generators_t.p_max_pu["buy"] = np.where(self._within(0, 6), 90 / 400, 1)
        self.network.generators_t.p_min_pu["sell"] = np.where(self._within(11, 15), -20 / 150, -1)
        return self

    def flexible_load(self, is_batch: bool) -> "Peer":
        """240 kWh from 06:00 to 22:00 on each day, at 40 to 70 kW while it runs."""
        for index, is_today in enumerate(self._days()):
            name, is_open = f"pump {index}", is_today & self._within(6, 22)
            limits = {"p_nom": 70, "p_min_pu": 40 / 70, "p_max_pu": is_open * 1.0, "e_sum_min": 240, "e_sum_max": 240}
            self.network.add("Generator", name, bus="hall", sign=-1, committable=True, up_time_before=0, **limits)
            if is_batch:
                self.extras.append(
                    lambda model, name=name: model.add_constraints(
                        model["Generator-start_up"].sel(name=name).sum() <= 1
                    )
                )
        return self

    def _heat(self) -> None:
        self.network.add("Bus", ["gas", "heat"])
        self.network.add("Generator", "gas", bus="gas", p_nom=_AMPLE_KW, marginal_cost=0.06)
        self.network.add("Load", "heat", bus="heat", p_set=self.data["heat"])
        # parkgrid lets every carrier spill at a penalty, and a unit at its lowest input makes use of that.
        self.network.add("Generator", "spill", bus="heat", sign=-1, p_nom=_AMPLE_KW, marginal_cost=1.0)
        self.network.add("Link", "boiler", bus0="gas", bus1="heat", p_nom=300, efficiency=0.9)

    def _chp(self, name: str, input_kw: float, output_kw: float, **options: Any) -> None:
        ends = {"bus0": "gas", "bus1": "site", "bus2": "heat"}
        self.network.add(
            "Link", name, p_nom=input_kw, efficiency=output_kw / input_kw, efficiency2=0.45, **ends, **options
        )

    def chp_with_cooler(self) -> "Peer":
        self._heat()
        self._chp("chp", 300, 105)
        self.network.add("Generator", "cooler", bus="heat", sign=-1, p_nom=60, marginal_cost=0.002)
        return self

    def chp_with_curve(self) -> "Peer":
        """It runs at one of two bends, as a block, and from there up the stretch that follows."""
        self._heat()
        for index, (bend, stretch) in enumerate([((100, 24), (100, 36)), ((200, 60), (100, 48))]):
            self._chp(f"bend {index}", *bend, p_min_pu=1)
            self._chp(f"stretch {index}", *stretch)

            def only_with_its_bend(model: Any, index: int = index) -> None:
                runs = model["Link-status"].sel(name=f"bend {index}", drop=True)
                model.add_constraints(model["Link-p"].sel(name=f"stretch {index}", drop=True) <= 100 * runs)

            self.extras.append(only_with_its_bend)
        self._one_at_a_time("bend 0", "bend 1")
        return self
