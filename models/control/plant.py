"""A plant that knows only what was published, and obeys it within what its equipment can do."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parkgrid.models.control.flexible_plant import DrawingLoads
from parkgrid.models.control.guarded_stores import GuardedStores
from parkgrid.models.control.instructions import BAND_HIGH, BAND_LOW, IMPORT_CAP
from parkgrid.models.control.movers import Mover, couplings, park_movers
from parkgrid.models.control.rule import SIDES, Device, GridRule, Side, order_quantity, store_device
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, INTERRUPTIBLE, SIGNED_QUANTITIES, Key, Schedule

Instructions = Mapping[Key, float]
_NOTHING_KW = 1e-3
# A place after every published one, and after the grid's.
_LAST = 1e9


class Plant:
    """Steps through the context's horizon, in which `outcome` is the weather and the measured demands.

    A controller that knows only setpoints leaves the grid's carrier to the grid. The other carriers have no such
    slack, so their own thermostats and valves are taken to follow the published order with either controller.
    """

    def __init__(self, park: Park, context: ModelContext, runs_rule: bool) -> None:
        self._park, self._context, self._runs_rule = park, context, runs_rule
        horizon = context.horizon
        self._limits = {name: store.limits(name, horizon, context.conditions) for name, store in park.store.items()}
        self._movers = [
            mover
            for mover in park_movers(park, context)
            # A store that feeds its own carrier is one device.
            if mover.key[1] != "charge" or park.store[mover.key[0]].outlet != park.store[mover.key[0]].carrier
        ]
        self._inverters = couplings(park, horizon, [mover.key for mover in self._movers])
        self._ranges = {name: unit.input_range(name, context) for name, unit in park.converter.items()}
        self._import_kw, self._export_kw = (limit_kw.tolist() for limit_kw in park.grid.limits_kw(context))
        self._responses = {
            name: (horizon.values(demand.response.elasticity), horizon.values(demand.response.old_price))
            for name, demand in park.demand.items()
            if demand.response
        }
        # The later of two holds counts, so it comes first.
        self._plant_holds = [
            (hold.asset, hold.kw, hold.seconds_in(horizon) / (60 * horizon.step_minutes))
            for hold in reversed(park.holds)
            if hold.quantity == "used"
        ]
        self._loads = DrawingLoads(park, context, runs_rule)
        self._known_kw = {name: horizon.values(demand.kw or 0.0) for name, demand in park.demand.items()}

    def start(self, outcome: Schedule) -> None:
        """From the context's own start."""
        self._outcome, steps = outcome, len(self._context.horizon)
        self.levels_kwh = {name: limits.start_kwh for name, limits in self._limits.items()}
        self._inputs_kw = {name: self._context.conditions.start.get((name, "input")) for name in self._ranges}
        self._stores = GuardedStores(self._park, self._limits, [mover.key for mover in self._movers], self._runs_rule)
        self._loads.start()
        self._done: Schedule = defaultdict(lambda: np.zeros(steps))

    def follow(self, outcome: Schedule, instructions: Schedule) -> Schedule:
        """All steps at once."""
        self.start(outcome)
        for step in range(len(self._context.horizon)):
            self.advance(step, at_step(instructions, step))
        return self.schedule()

    def advance(self, step: int, told: Instructions) -> dict[Key, float]:
        """Returns what was done in the step."""
        demands_kw = {name: self._demand_kw(name, step, told) for name in self._known_kw}
        devices = [self._device(mover, step, told, demands_kw) for mover in self._movers]
        for index, mover in enumerate(self._movers):
            if mover.key[1] == "charge":
                devices[index].rival, devices[index + 1].rival = index + 1, index
        rule = self._grid_rule(step, told)
        devices += self._loads.devices(step, told)
        powers_kw, surpluses_kw = self._stores.advance(step, told, self.levels_kwh, devices, demands_kw, rule)
        count = len(self._movers)
        devices, powers_kw, loads_kw = devices[:count], powers_kw[:count], powers_kw[count:]

        done = {key: value for key, value in told.items() if key[1] in SIGNED_QUANTITIES}
        done |= {mover.key: power_kw for mover, power_kw in zip(self._movers, powers_kw, strict=True)}
        for mover, device in zip(self._movers, devices, strict=True):
            if mover.key[1] == "input" and self._park.converter[mover.key[0]].is_switched:
                done[mover.key[0], "on"] = float(device.high_kw > 0)
        grid = self._park.grid.carrier
        exchange_kw = min(max(-surpluses_kw[grid], -self._export_kw[step]), self._import_kw[step])
        surpluses_kw[grid] += exchange_kw
        done[GRID, "import"], done[GRID, "export"] = max(exchange_kw, 0), max(-exchange_kw, 0)
        done |= self._loads.draw(step, told, loads_kw, demands_kw, surpluses_kw)
        for carrier, surplus_kw in surpluses_kw.items():
            done[carrier, "spill"], done[carrier, "unserved"] = max(surplus_kw, 0), max(-surplus_kw, 0)
        for name, (_, old_price) in self._responses.items():
            done.setdefault((name, "tariff"), old_price[step])
        self._move_state(step, done)
        for key, value in done.items():
            self._done[key][step] = value
        return done

    def schedule(self) -> Schedule:
        """What was done, with every quantity that a plan's schedule has."""
        done, park = dict(self._done), self._park
        nothing = np.zeros(len(self._context.horizon))
        if not self._context.signs_exchange:
            done.pop((GRID, "nomination"), None)
        for key in [(GRID, "reserve_up"), (GRID, "reserve_down")] * bool(park.reserve):
            done.setdefault(key, nothing)
        if park.interruptible:
            done.setdefault((INTERRUPTIBLE, "held"), nothing)
        return park.completed(self._context, done | self._outcome)

    def _demand_kw(self, name: str, step: int, told: Instructions) -> float:
        demand_kw = float(self._outcome.get((name, "base_demand"), self._known_kw[name])[step])
        if name in self._responses and (name, "tariff") in told:
            elasticity, old_price = self._responses[name]
            demand_kw -= elasticity[step] * (told[name, "tariff"] - old_price[step])
        return demand_kw

    def _grid_rule(self, step: int, told: Instructions) -> GridRule:
        rule = GridRule(
            self._park.grid.carrier,
            import_max_kw=self._import_kw[step],
            export_max_kw=self._export_kw[step],
            inverters=self._inverters[step],
        )
        return grid_rule(rule, told) if self._runs_rule else rule

    def _device(self, mover: Mover, step: int, told: Instructions, demands_kw: Mapping[str, float]) -> Device:
        (name, quantity), grid = mover.key, self._park.grid.carrier
        flows = {carrier: float(flow[step]) for carrier, flow in mover.flows.items()}
        device = Device(flows, told.get(mover.key, 0.0), float(mover.low_kw[step]), float(mover.high_kw[step]))
        if quantity in ("charge", "discharge"):
            device = self._store(name, quantity, step, told, device)
        elif quantity == "input":
            device.bends = mover.bends
            self._limit_converter(name, step, told, device)
        elif quantity == "used":
            self._limit_renewable(name, step, told, device)
        elif quantity == "cut":
            device.high_kw = min(device.high_kw, told.get((name, "held"), 0.0), max(demands_kw[grid], 0))
        places: dict[tuple[Side, str], float] = {}
        for carrier in {*flows, grid} if mover.is_dump else flows:
            for side in SIDES if self._runs_rule or carrier != grid else ():
                if place := told.get((mover.asset, order_quantity(side, carrier)), device.places.get((side, carrier))):
                    places[side, carrier] = place
            # Whatever the controller, a pipe gives what is drawn, a dump takes what is over, and an inverter gives no
            # more than can be taken.
            if quantity == "purchase" and carrier != grid:
                places = {(side, carrier): _LAST for side in SIDES} | places
            elif mover.is_dump and carrier == name:
                for side in SIDES:
                    places.setdefault(
                        (side, carrier), _LAST + told.get((mover.asset, order_quantity(side, carrier)), 0)
                    )
            elif quantity == "used":
                places.setdefault(("surplus", carrier), _LAST + told.get((name, order_quantity("surplus", carrier)), 0))
        device.places = places
        return device

    def _store(self, name: str, quantity: str, step: int, told: Instructions, device: Device) -> Device:
        store, limits = self._park.store[name], self._limits[name]
        level_kwh, loss_kwh = limits.kept * self.levels_kwh[name], float(limits.loss_kwh[step])
        reserve_kwh = told.get((name, "reserve"), 0.0) if self._runs_rule else 0.0
        most_in_kw = min(limits.charge_kw[step], max(store.capacity_kwh - level_kwh, 0) / limits.gain_kwh[step])
        most_out_kw = min(limits.discharge_kw[step], max(level_kwh - store.min_kwh, 0) / loss_kwh)
        setpoint_kw = told.get((name, "discharge"), 0.0) - told.get((name, "charge"), 0.0)
        whole = store_device(store.outlet, setpoint_kw, most_in_kw, most_out_kw, (level_kwh - reserve_kwh) / loss_kwh)
        if store.outlet == store.carrier:
            return whole
        if quantity == "charge":
            return replace(device, setpoint_kw=-setpoint_kw, high_kw=most_in_kw)
        return replace(whole, low_kw=0.0)

    def _limit_converter(self, name: str, step: int, told: Instructions, device: Device) -> None:
        span, before_kw = self._ranges[name], self._inputs_kw[name]
        is_switched = self._park.converter[name].is_switched
        if is_switched and (not told.get((name, "on"), device.setpoint_kw) or device.high_kw < device.low_kw):
            device.low_kw = device.high_kw = 0.0
            return
        low_kw, high_kw = (
            told.get((name, "input_low"), device.setpoint_kw),
            told.get((name, "input_high"), device.setpoint_kw),
        )
        # The step of a start has limits of its own, which the setpoint keeps.
        if before_kw is not None and (before_kw > 0 or not is_switched):
            reach_kw = before_kw - span.fall_kw[step], before_kw + span.rise_kw[step]
            low_kw, high_kw = (min(max(limit_kw, reach_kw[0]), reach_kw[1]) for limit_kw in (low_kw, high_kw))
        device.low_kw, device.high_kw = (min(max(kw, device.low_kw), device.high_kw) for kw in (low_kw, high_kw))

    def _limit_renewable(self, name: str, step: int, told: Instructions, device: Device) -> None:
        share = device.high_kw / self._park.renewable[name].capacity_kw
        device.high_kw = share * float(self._outcome[name, "available"][step])
        if (name, "used_high") in told:
            device.high_kw = self._under_holds_kw(name, step, device.high_kw)
        device.low_kw = min(device.high_kw, 0)
        if self._runs_rule:
            device.setpoint_kw = told.get((name, "used_high"), math.inf)
        # Where the plan only keeps to the export limit, the inverter does that better by itself.
        elif told.get((name, "curtailed"), 0) <= _NOTHING_KW or (
            told.get((GRID, "import"), 0) - told.get((GRID, "export"), 0) <= _NOTHING_KW - self._export_kw[step]
            and not self._makes_way_for_store(name, told)
        ):
            device.setpoint_kw = math.inf

    def _under_holds_kw(self, name: str, step: int, available_kw: float) -> float:
        """The step's mean. An operator's cap binds either controller, for as long as it lasts."""
        free_share, mean_kw = 1.0, available_kw
        for plant, cap_kw, shares in self._plant_holds:
            if plant == name:
                share = min(float(shares[step]), free_share)
                free_share, mean_kw = free_share - share, mean_kw - share * max(available_kw - cap_kw, 0)
        return mean_kw

    def _makes_way_for_store(self, plant: str, told: Instructions) -> bool:
        """Running free, it would crowd the discharge out of the hybrid inverter that they share."""
        stores = (inverter.store for inverter in self._park.inverter.values() if plant in inverter.renewables)
        return any(store and told.get((store, "discharge"), 0) > _NOTHING_KW for store in stores)

    def _move_state(self, step: int, done: dict[Key, float]) -> None:
        for name, limits in self._limits.items():
            if (name, "charge") not in done:
                net_kw = done[name, "discharge"]
                done[name, "charge"], done[name, "discharge"] = max(-net_kw, 0), max(net_kw, 0)
            change_kwh = limits.gain_kwh[step] * done[name, "charge"] - limits.loss_kwh[step] * done[name, "discharge"]
            done[name, "level"] = self.levels_kwh[name] = float(limits.kept * self.levels_kwh[name] + change_kwh)
            done[name, "mode"] = float(done[name, "discharge"] == 0)
        self._inputs_kw = {name: done[name, "input"] for name in self._ranges}


def grid_rule(limits: GridRule, told: Instructions) -> GridRule:
    """The connection's limits, with the published band, cap and places. What is absent does not apply."""
    shortage_place, surplus_place = (told.get((GRID, order_quantity(side, limits.carrier)), _LAST) for side in SIDES)
    return replace(
        limits,
        band_low_kw=told.get(BAND_LOW, -math.inf),
        band_high_kw=told.get(BAND_HIGH, math.inf),
        import_cap_kw=told.get(IMPORT_CAP, math.inf),
        shortage_place=shortage_place,
        surplus_place=surplus_place,
    )


def at_step(instructions: Schedule, step: int) -> dict[Key, float]:
    return {key: value for key, values in instructions.items() if not math.isnan(value := float(values[step]))}
