"""One step of the schedule as it bears on one store, and the power that the rule gives it."""

import math
from dataclasses import dataclass, replace

from parkgrid.models.control.plant import Instructions, grid_rule
from parkgrid.models.control.rule import SIDES, Device, GridRule, order_quantity, store_device
from parkgrid.models.control.store_guard import Guard, StoreState, apply_guarded
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.scheduler.controller.hybrid import Hybrid


@dataclass(frozen=True)
class Step:
    start_s: int
    end_s: int
    # The local day, as a date's ordinal.
    day: int
    store: str
    settings: EnergyStore
    # Empty where nothing is published.
    told: Instructions
    runs_rule: bool
    # The limits of the connection and of the store, with their outages.
    connection: GridRule
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    hybrid: Hybrid | None = None

    @property
    def has_limits(self) -> bool:
        """They may come from series, which may lack this step."""
        store = (self.charge_kw, self.discharge_kw, self.charge_efficiency, self.discharge_efficiency)
        if self.hybrid and math.isnan(self.hybrid.coupling.high_kw):
            return False
        return not any(map(math.isnan, (*store, self.connection.import_max_kw, self.connection.export_max_kw)))

    @property
    def has_setpoint(self) -> bool:
        return (self.store, "charge") in self.told or (self.store, "discharge") in self.told

    def room_kw(self, level_kwh: float, hours: float) -> tuple[float, float]:
        """The most that the store can take, and give, for so long."""
        free_kwh = self.settings.capacity_kwh - self._left_kwh(level_kwh, hours)
        most_in_kw = min(self.charge_kw, max(free_kwh, 0) / hours / self.charge_efficiency)
        if taper := self.settings.taper:
            most_in_kw = min(
                most_in_kw, taper.most_kw(self._left_kwh(level_kwh, hours), hours * self.charge_efficiency)
            )
        return most_in_kw, min(self.discharge_kw, max(self._above_kw(self.settings.min_kwh, level_kwh, hours), 0))

    def power_kw(
        self, net_load_kw: float, level_kwh: float, hours_left: float, cycles: float = 0.0, generation_kw: float = 0.0
    ) -> float:
        """Discharge is positive. `net_load_kw` is what the grid would carry with the store idle.

        Energy that would not last is spread over what is left of the step, as the simulator's plant spreads it.
        `cycles` are today's so far, and `generation_kw` is as much as is known of the site's.
        """
        told, store, carrier = self.told, self.store, self.connection.carrier
        reserve_kwh = told.get((store, "reserve"), 0.0) if self.runs_rule else 0.0
        device = store_device(
            carrier,
            told.get((store, "discharge"), 0.0) - told.get((store, "charge"), 0.0),
            *self.room_kw(level_kwh, hours_left),
            self._above_kw(reserve_kwh, level_kwh, hours_left),
        )
        places = {
            (side, carrier): place
            for side in SIDES
            if self.runs_rule
            and (place := told.get((store, order_quantity(side, carrier)), device.places[side, carrier]))
        }
        gain_kwh, loss_kwh = hours_left * self.charge_efficiency, hours_left / self.discharge_efficiency
        state = StoreState(self._left_kwh(level_kwh, hours_left), cycles, gain_kwh, loss_kwh)
        grid, plants_kw = grid_rule(self.connection, told), 0.0
        if self.hybrid:
            grid, plants_kw = replace(grid, inverters=[self.hybrid.coupling]), self.hybrid.plants_kw
            net_load_kw -= self.hybrid.loss_kw
        # The plants behind the store's inverter, and all others. The controller can move neither.
        sources_kw = (plants_kw, max(generation_kw - max(plants_kw, 0), 0))
        (power_kw, *_), _ = apply_guarded(
            [replace(device, places=places), *(Device({carrier: 1.0}, kw, kw, kw) for kw in sources_kw)],
            {carrier: net_load_kw + sum(sources_kw)},
            grid,
            [Guard.of(store, self.settings, state, told if self.runs_rule else {})],
            generators=[1, 2],
        )
        return power_kw + 0.0

    def level_change_kwh(self, power_kw: float, hours: float) -> float:
        return -hours * (power_kw / self.discharge_efficiency if power_kw > 0 else power_kw * self.charge_efficiency)

    def _left_kwh(self, level_kwh: float, hours: float) -> float:
        return level_kwh * (1 - self.settings.self_discharge_per_h) ** hours

    def _above_kw(self, floor_kwh: float, level_kwh: float, hours: float) -> float:
        return (self._left_kwh(level_kwh, hours) - floor_kwh) * self.discharge_efficiency / hours
