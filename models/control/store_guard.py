"""One step's rule for stores with restrictions: what they leave of each store's power, whatever the weather does.

The simulator, settlement and the field controller all call `apply_guarded`.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from parkgrid.models.control.rule import Device, GridRule, apply_rule
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.toolkit.schedule import Key

# Holding a store back may curtail a plant, which holds it back further. At last it is stopped.
_ATTEMPTS = 5
_NOTHING_KW = 1e-6


@dataclass(frozen=True)
class StoreState:
    # Where the level would be at the step's end without any flow, and the day's cycles so far.
    level_kwh: float
    cycles: float
    # What one kW of charging adds until then, and what one of discharging takes.
    gain_kwh: float
    loss_kwh: float


@dataclass(slots=True)
class Guard:
    """What a store may do in this step, in kW."""

    # The indices of the devices that charge and discharge it, which are one if it feeds its own carrier.
    inlet: int
    outlet: int
    most_in_kw: float = math.inf
    most_out_kw: float = math.inf
    # The part of that which setpoint and band may use.
    unreserved_out_kw: float = math.inf
    # The highest discharge that keeps `level_low`. Below zero, it must charge.
    due_kw: float = math.inf
    grid_charging: bool = True
    grid_discharging: bool = True

    @classmethod
    def of(
        cls,
        name: str,
        store: EnergyStore,
        state: StoreState,
        told: Mapping[Key, float],
        devices: tuple[int, int] = (0, 0),
    ) -> "Guard":
        """`told` is the part of the rule that the controller runs. The site file's own limits hold without it."""
        guard = cls(*devices, grid_charging=store.grid_charging, grid_discharging=store.grid_discharging)
        if taper := store.taper:
            guard.most_in_kw = taper.most_kw(state.level_kwh, state.gain_kwh)
        if store.max_cycles_per_day is not None:
            guard.most_out_kw, guard.unreserved_out_kw = (
                max(most - state.cycles, 0) * (store.capacity_kwh - store.min_kwh) / state.loss_kwh
                for most in (store.max_cycles_per_day, told.get((name, "cycles_high"), store.max_cycles_per_day))
            )
        if told.get((name, "level_low"), 0.0) > 0:
            spare_kwh = state.level_kwh - told[name, "level_low"]
            guard.due_kw = spare_kwh / (state.loss_kwh if spare_kwh > 0 else state.gain_kwh)
        return guard

    def narrow(self, devices: list[Device]) -> None:
        inlet, outlet = devices[self.inlet], devices[self.outlet]
        low_kw = max(outlet.low_kw, -self.most_in_kw)
        if self.inlet != self.outlet:
            high_kw = min(inlet.high_kw, self.most_in_kw)
            devices[self.inlet] = replace(inlet, low_kw=min(max(-self.due_kw, 0), high_kw), high_kw=high_kw)
        most_kw = min(self.most_out_kw, self.due_kw)
        devices[self.outlet] = replace(
            outlet,
            low_kw=low_kw,
            high_kw=max(min(outlet.high_kw, most_kw, self.unreserved_out_kw), low_kw),
            unreserved_kw=min(outlet.unreserved_kw, most_kw),
        )

    def flows_kw(self, powers_kw: Sequence[float]) -> tuple[float, float]:
        """Its charge and its discharge."""
        out_kw = powers_kw[self.outlet]
        return max(-out_kw, 0) if self.inlet == self.outlet else powers_kw[self.inlet], max(out_kw, 0)


def apply_guarded(
    devices: Sequence[Device],
    demands_kw: Mapping[str, float],
    grid: GridRule,
    guards: Sequence[Guard],
    generators: Collection[int],
) -> tuple[list[float], dict[str, float]]:
    """As `apply_rule`. Every store has a guard, and `generators` are the devices whose output is the site's own."""
    guards = [replace(guard) for guard in guards]
    for attempt in range(_ATTEMPTS + 1):
        narrowed = list(devices)
        for guard in guards:
            guard.narrow(narrowed)
        powers_kw, surpluses_kw = apply_rule(narrowed, demands_kw, grid)
        generation_kw = max(-demands_kw.get(grid.carrier, 0.0), 0) + sum(
            max(devices[index].given_kw(grid.carrier, powers_kw[index]), 0) for index in generators
        )
        on_grid = [guard for guard in guards if grid.carrier in devices[guard.outlet].flows]
        # A store that is stopped breaks nothing, so the last attempt stands.
        is_final = attempt == _ATTEMPTS - 1
        changes = [
            _hold_charging(guards, powers_kw, generation_kw, is_final),
            _hold_discharging(on_grid, powers_kw, surpluses_kw[grid.carrier] - generation_kw, grid, is_final),
            _spare_load(guards, devices, powers_kw, surpluses_kw, grid),
        ]
        if not any(changes):
            break
    return powers_kw, surpluses_kw


def _hold_charging(guards: Sequence[Guard], powers_kw: Sequence[float], generation_kw: float, stops: bool) -> bool:
    barred = [(guard, guard.flows_kw(powers_kw)[0]) for guard in guards if not guard.grid_charging]
    total_kw = sum(charge_kw for _, charge_kw in barred)
    if total_kw <= generation_kw + _NOTHING_KW:
        return False
    for guard, charge_kw in barred:
        guard.most_in_kw = 0.0 if stops else charge_kw * generation_kw / total_kw
    return True


def _hold_discharging(
    guards: Sequence[Guard], powers_kw: Sequence[float], exported_kw: float, grid: GridRule, stops: bool
) -> bool:
    """`exported_kw` is the export beyond the generation. Behind an inverter, only what reaches its AC side counts."""
    passed = {inverter.store: inverter.efficiency for inverter in grid.inverters}
    for inverter in grid.inverters:
        exported_kw += (1 - inverter.efficiency) * sum(max(powers_kw[index], 0) for index in inverter.plants)
    barred = [(guard, guard.flows_kw(powers_kw)[1]) for guard in guards if not guard.grid_discharging]
    total_kw = sum(discharge_kw * passed.get(guard.outlet, 1) for guard, discharge_kw in barred)
    free_kw = sum(guard.flows_kw(powers_kw)[1] for guard in guards if guard.grid_discharging)
    excess_kw = min(exported_kw - free_kw, total_kw)
    if excess_kw <= _NOTHING_KW:
        return False
    for guard, discharge_kw in barred:
        guard.most_out_kw = 0.0 if stops else discharge_kw * (1 - excess_kw / total_kw)
    return True


def _spare_load(
    guards: Sequence[Guard],
    devices: Sequence[Device],
    powers_kw: Sequence[float],
    surpluses_kw: Mapping[str, float],
    grid: GridRule,
) -> bool:
    """A target gives way before load is shed."""
    has_changed = False
    for guard in (guard for guard in guards if math.isfinite(guard.due_kw)):
        short_kw = max(
            -surpluses_kw[carrier] - (grid.import_max_kw if carrier == grid.carrier else 0)
            for carrier in {*devices[guard.inlet].flows, *devices[guard.outlet].flows}
        )
        charge_kw, discharge_kw = guard.flows_kw(powers_kw)
        if short_kw > _NOTHING_KW and discharge_kw - charge_kw >= guard.due_kw - _NOTHING_KW:
            guard.due_kw, has_changed = discharge_kw - charge_kw + short_kw, True
    return has_changed
