"""A site as a stochastic PyPSA network. Its numbers come from the request, and none of its rows from parkgrid.

PyPSA shares only investments between scenarios, so what is fixed the day before is added or tied with linopy.
"""

import logging
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray

from parkgrid.models.arrays import Floats
from parkgrid.models.park.kinds.converter import Converter
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.schedule import GRID, INTERRUPTIBLE, Key, Schedule
from parkgrid.models.plan import Request

pypsa.options.api.legacy_string_dtype = False
logging.disable(logging.WARNING)

# Any other key is refused, since leaving it out would time another plant.
_TRANSLATED = {
    "grid": "import_max_kw export_max_kw buy_price sell_price imbalance_price peak_price peak_so_far_kw measured",
    "reserve": "up_price down_price up_min_kw up_max_kw down_min_kw down_max_kw",
    "interruptible": "max_kw capacity_price energy_price",
    "supply": "price max_kw",
    "demand": "kw measured forecast drivers",
    "renewable": "capacity_kw measured forecast drivers om_price",
    "converter": "input output max_kw ramp_kw_per_h om_price min_on_kw min_up_h min_down_h start_price",
    "store": "carrier discharges_to capacity_kwh min_kwh initial_kwh end_kwh max_kw efficiency om_price",
    "penalty": "unserved_price spill_price",
}


def untranslated(request: Request) -> list[str]:
    park, horizon = request.park, request.horizon
    found = []
    for table in Park.model_fields.keys() - {"control"}:
        value = getattr(park, table)
        if isinstance(value, list):
            found += [table] * bool(value)
            continue
        parts = {f"{table}.{name}": part for name, part in value.items()} if isinstance(value, dict) else {table: value}
        for path, part in parts.items():
            keys = part.model_dump(exclude_defaults=True) if part else ()
            found += [f"{path}.{key}" for key in keys if key not in _TRANSLATED.get(table, "").split()]
    conditions = {
        'plan.commit other than "exchange"': not park.context(
            horizon, request.method.commit, request.conditions
        ).signs_exchange,
        "a look-ahead": request.look_ahead is not None,
        "more than one day": len(horizon.steps_by_day()) > 1,
        "a converter that is running at the start": any(name in park.converter for name, _ in request.conditions.start),
        "selling above the buying price": (
            horizon.values(park.grid.sell_price) > horizon.values(park.grid.buy_price)
        ).any(),
    }
    return sorted(found) + [name for name, applies in conditions.items() if applies]


class StochasticPlant:
    def __init__(self, request: Request, outcomes: Floats, weights: Floats) -> None:
        if missing := untranslated(request):
            raise ValueError(f"The PyPSA model cannot say {', '.join(missing)}. Leave that out, or leave PyPSA out.")
        self._park, self._horizon = park, horizon = request.park, request.horizon
        self._context = park.context(horizon, request.method.commit, request.conditions)
        self._hours, self._steps = horizon.step_hours, pd.RangeIndex(len(horizon), name="snapshot")
        self._scenarios = pd.Index([f"s{index}" for index in range(len(weights))], name="scenario")
        self._weights = xarray.DataArray(weights, [self._scenarios])
        by_plant = outcomes.reshape(len(weights), -1, len(horizon)).swapaxes(0, 1)
        self._uncertain_kw = {found.key: kw for found, kw in zip(park.observed(), by_plant, strict=True)}
        # By component, attribute and name: arrays (scenarios, steps), which can only be set once there are scenarios.
        self._by_scenario: dict[tuple[str, str, str], Floats] = {}
        self._decisions: dict[Key, Any] = {}
        self._costs: list[Any] = []

        self._network = network = pypsa.Network()
        network.set_snapshots(self._steps)
        network.snapshot_weightings = network.snapshot_weightings * self._hours
        self._add_components()
        network.set_scenarios(pd.Series(weights, self._scenarios))
        for (component, attribute, name), values in self._by_scenario.items():
            table = network.components[component].dynamic[attribute]
            table.loc[:, [(scenario, name) for scenario in self._scenarios]] = values.T

        self._model = network.optimize.create_model(include_objective_constant=False)
        self._tie_run_states()
        self._add_nomination()
        self._add_peak_charge()
        for name, store in park.store.items():
            self._add_mode_and_end(name, store)
        self._model.objective = sum(self._costs, self._model.objective.expression)

    def to_highs(self) -> Any:
        """As linopy's direct interface hands it over, which is quicker than the file that PyPSA writes by default."""
        # HiGHS greets on the process's own output before it can be told not to.
        output = os.dup(1)
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
            try:
                return self._model.to_highspy(set_names=False)
            finally:
                os.dup2(output, 1)
                os.close(output)

    def decision(self, values: Floats) -> Schedule:
        by_label = pd.Series(values, self._model.matrices.vlabels)
        decision = {key: by_label[variable.labels.to_numpy()].to_numpy() for key, variable in self._decisions.items()}
        return {key: found.round() if key[1] in ("on", "mode") else found for key, found in decision.items()}

    def _series(self, values: Floats) -> Any:
        return float(values[0]) if (values == values[0]).all() else pd.Series(values, self._steps)

    def _profile(self, profile: Any) -> Any:
        return self._series(self._horizon.values(profile))

    def _by_step(self, values: Floats | float) -> Any:
        return xarray.DataArray(np.broadcast_to(values, len(self._steps)), [self._steps])

    def _bus(self, carrier: str) -> str:
        bus = f"carrier {carrier}"
        if bus not in self._network.buses.index:
            self._network.add("Bus", bus)
            self._generator(f"spill {carrier}", carrier, math.inf, self._context.spill_price, sign=-1)
        return bus

    def _generator(self, name: str, carrier: str, most_kw: Floats | float, price: Floats, sign: int = 1) -> None:
        """`most_kw` is one number, one for each step, or one for each scenario and step."""
        size_kw, share = float(np.max(most_kw)), 1.0
        if np.ptp(most_kw) if math.isfinite(size_kw) else False:
            share = pd.Series(1.0, self._steps)
            shape = len(self._scenarios), len(self._steps)
            self._by_scenario["Generator", "p_max_pu", name] = np.broadcast_to(most_kw / size_kw, shape)
        limits = {"p_nom": size_kw, "p_max_pu": share, "sign": sign}
        self._network.add("Generator", name, bus=self._bus(carrier), marginal_cost=self._series(price), **limits)

    def _add_components(self) -> None:
        park, values, carrier = self._park, self._horizon.values, self._park.grid.carrier
        import_kw, export_kw = park.grid.agreed_kw(self._horizon)
        self._generator("import", carrier, import_kw, values(park.grid.buy_price))
        self._generator("export", carrier, export_kw, -values(park.grid.sell_price), sign=-1)
        if park.interruptible:
            self._generator("cut", carrier, park.interruptible.max_kw, values(park.interruptible.energy_price))
        for name, supply in park.supply.items():
            most_kw = math.inf if supply.max_kw is None else supply.max_kw
            self._generator(f"supply {name}", name, most_kw, values(supply.price))
        for name, plant in park.renewable.items():
            self._generator(f"plant {name}", carrier, self._uncertain_kw[name, "available"], values(plant.om_price))
        for name in park.demand:
            self._network.add("Load", name, bus=self._bus(name), p_set=pd.Series(0.0, self._steps))
            self._by_scenario["Load", "p_set", name] = self._demand_kw(name)
            self._generator(f"unserved {name}", name, self._sheddable_kw(name), self._context.unserved_price)
        for name, unit in park.converter.items():
            self._add_converter(name, unit)
        for name, store in park.store.items():
            self._add_store(name, store)

    def _demand_kw(self, name: str) -> Floats:
        if (name, "base_demand") in self._uncertain_kw:
            return self._uncertain_kw[name, "base_demand"]
        return np.tile(self._horizon.values(self._park.demand[name].kw), (len(self._scenarios), 1))

    def _sheddable_kw(self, name: str) -> Floats:
        exposure = self._park.demand[name].exposure(name, self._context)
        return np.maximum(self._demand_kw(name) - (exposure.floor_kw if exposure else 0.0), 0)

    def _add_converter(self, name: str, unit: Converter) -> None:
        link = {"bus0": self._bus(unit.input), "p_nom": unit.max_kw, "marginal_cost": self._profile(unit.om_price)}
        for port, (carrier, factor) in enumerate(unit.output.items(), 1):
            link |= {f"bus{port}": self._bus(carrier), f"efficiency{port if port > 1 else ''}": self._profile(factor)}
        least = (unit.min_on_kw or 0) / unit.max_kw
        if unit.ramp_kw_per_h is not None:
            ramp = min(unit.ramp_kw_per_h * self._hours / unit.max_kw, 1)
            link |= {"ramp_limit_up": ramp, "ramp_limit_down": ramp}
            if unit.is_switched:
                link |= dict.fromkeys(("ramp_limit_start_up", "ramp_limit_shut_down"), max(ramp, least))
        if unit.is_switched:
            link |= {"committable": True, "p_min_pu": least, "start_up_cost": unit.start_price or 0.0}
            for key, hours in (("min_up_time", unit.min_up_h), ("min_down_time", unit.min_down_h)):
                link[key] = math.ceil((hours or 0) / self._hours - 1e-9)
            link |= {"up_time_before": 0, "down_time_before": link["min_down_time"] + 1}
        self._network.add("Link", f"converter {name}", **link)

    def _add_store(self, name: str, store: EnergyStore) -> None:
        limits, bus = store.limits(name, self._horizon, self._context.conditions), f"store {name}"
        least, most = (pd.Series(kwh / store.capacity_kwh, self._steps) for kwh in limits.hard_limits_kwh())
        self._network.add("Bus", bus)
        levels = {"e_nom": store.capacity_kwh, "e_initial": limits.start_kwh, "e_min_pu": least, "e_max_pu": most}
        self._network.add("Store", name, bus=bus, **levels)
        # A link's limit and price refer to what it takes in, and a store's to what its carrier sees.
        efficiency, price = self._horizon.values(store.efficiency), self._horizon.values(store.om_price)
        for side, source, sink, factor in (
            ("charge", self._bus(store.carrier), bus, np.ones(len(price))),
            ("discharge", bus, self._bus(store.outlet), efficiency),
        ):
            link = {"p_nom": store.max_kw / factor.min(), "marginal_cost": self._series(price * factor)}
            self._network.add(
                "Link", f"{side} {name}", bus0=source, bus1=sink, efficiency=self._series(efficiency), **link
            )

    def _own(self, variable: str, name: str) -> Any:
        return self._model[variable].sel(name=name, drop=True)

    def _decide(self, key: Key, price: Any = 0.0, **limits: Any) -> Any:
        """One for each step, and the same in every scenario."""
        self._decisions[key] = variable = self._model.add_variables(coords=[self._steps], name=" ".join(key), **limits)
        if (prices := self._horizon.values(price)).any():
            self._costs.append((variable * self._by_step(prices * self._hours)).sum())
        return variable

    def _pay_for_excess(self, name: str, price: Any, coords: list[Any], **limits: Any) -> Any:
        """A variable for each scenario, at its price for each unit."""
        variable = self._model.add_variables(coords=[self._scenarios, *coords], name=name, **{"lower": 0} | limits)
        self._costs.append((variable * (self._weights * price)).sum())
        return variable

    def _tie_run_states(self) -> None:
        """Starts and stops follow from the states, but tying them too lets presolve drop all their copies."""
        switched = [name for name, unit in self._park.converter.items() if unit.is_switched]
        for name in switched:
            self._decisions[name, "on"] = self._own("Link-status", f"converter {name}").isel(scenario=0, drop=True)
        for kind in ("status", "start_up", "shut_down") if switched and len(self._scenarios) > 1 else ():
            copies = self._model[f"Link-{kind}"]
            self._model.add_constraints(copies.isel(scenario=slice(1, None)) - copies.isel(scenario=0, drop=True) == 0)

    def _add_nomination(self) -> None:
        park, require = self._park, self._model.add_constraints
        import_kw, export_kw = map(self._by_step, park.grid.agreed_kw(self._horizon))
        highest = lowest = self._decide((GRID, "nomination"), lower=-export_kw, upper=import_kw)
        held = 0
        if load := park.interruptible:
            held = self._decide((INTERRUPTIBLE, "held"), load.capacity_price, lower=0, upper=load.max_kw)
            cut, shed = (self._own("Generator-p", name) for name in ("cut", f"unserved {park.grid.carrier}"))
            require(cut - held <= 0)
            sheddable_kw = xarray.DataArray(self._sheddable_kw(park.grid.carrier), [self._scenarios, self._steps])
            require(cut + shed <= sheddable_kw)
        if reserve := park.reserve:
            up = self._decide((GRID, "reserve_up"), reserve.up_price, lower=0, upper=reserve.most_up_kw)
            limits = {"lower": reserve.down_min_kw, "upper": reserve.most_down_kw}
            highest, lowest = highest + up, lowest - self._decide((GRID, "reserve_down"), reserve.down_price, **limits)
            require(up + held >= reserve.up_min_kw)
            require(highest <= import_kw)
            require(lowest >= -export_kw)
        price = self._by_step(np.maximum(self._horizon.values(park.grid.imbalance_price), 0) * self._hours)
        imbalance = self._pay_for_excess("imbalance", price, [self._steps])
        exchange = self._own("Generator-p", "import") - self._own("Generator-p", "export")
        require(exchange - imbalance - highest <= 0)
        require(exchange + imbalance - lowest >= 0)

    def _add_peak_charge(self) -> None:
        """An extendable link would make one peak for all scenarios, where each pays for its own."""
        charge = self._park.grid.monthly_charge
        if charge.price:
            (period,) = charge.periods(GRID, self._context)
            rise = self._pay_for_excess("peak", charge.price, [], lower=period.target_kw - period.paid_kw)
            room_kw = self._by_step(period.paid_kw - period.extra_kw)
            self._model.add_constraints(self._own("Generator-p", "import") - rise <= room_kw)

    def _add_mode_and_end(self, name: str, store: EnergyStore) -> None:
        """One binary a step, where committable links would need six for each scenario."""
        require, may_charge = self._model.add_constraints, self._decide((name, "mode"), binary=True)
        given = self._own("Link-p", f"discharge {name}") * self._by_step(self._horizon.values(store.efficiency))
        require(self._own("Link-p", f"charge {name}") - store.max_kw * may_charge <= 0)
        require(given + store.max_kw * may_charge <= store.max_kw)
        # As in parkgrid, the level at the end may be missed at a price.
        limits = store.limits(name, self._horizon, self._context.conditions)
        level = self._own("Store-e", name).isel(snapshot=-1, drop=True)
        for sign, leeway_kwh, price in zip(
            (1, -1), limits.leeway_kwh(), limits.breach_prices(self._context), strict=True
        ):
            if leeway_kwh[:-1].any():
                raise ValueError(f"The PyPSA model cannot say that store.{name} starts outside its limits.")
            if leeway_kwh[-1]:
                missed = self._pay_for_excess(f"missed {sign} {name}", price[-1], [])
                require(sign * level + missed >= sign * limits.lower_kwh[-1])
