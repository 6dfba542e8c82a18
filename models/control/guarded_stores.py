"""The restrictions of a simulated plant's stores, and the cycles that each has run today."""

from collections.abc import Mapping, Sequence

from parkgrid.models.control.rule import Device, GridRule, apply_rule
from parkgrid.models.control.store_guard import Guard, StoreState, apply_guarded
from parkgrid.models.park.kinds.store_limits import StoreLimits
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.schedule import Key


class GuardedStores:
    def __init__(self, park: Park, limits: Mapping[str, StoreLimits], keys: Sequence[Key], runs_rule: bool) -> None:
        """`keys` are those of the plant's devices. It starts where the limits do."""
        self._park, self._limits, self._runs_rule = park, limits, runs_rule
        self._is_restricted = any(store.is_restricted for store in park.store.values())
        places = {key: index for index, key in enumerate(keys)}
        self._devices = {
            name: (places.get((name, "charge"), places[name, "discharge"]), places[name, "discharge"])
            for name in park.store
        }
        self._generators = [index for index, key in enumerate(keys) if key[1] in ("used", "input", "purchase")]
        self._cycles = {name: found.cycles.used if found.cycles else 0.0 for name, found in limits.items()}

    def advance(
        self,
        step: int,
        told: Mapping[Key, float],
        levels_kwh: Mapping[str, float],
        devices: Sequence[Device],
        demands_kw: Mapping[str, float],
        grid: GridRule,
    ) -> tuple[list[float], dict[str, float]]:
        """As `apply_rule`."""
        if not self._is_restricted:
            return apply_rule(devices, demands_kw, grid)
        guards = {}
        for name, store in self._park.store.items():
            limits = self._limits[name]
            if limits.cycles and step and limits.cycles.day[step] != limits.cycles.day[step - 1]:
                self._cycles[name] = 0.0
            state = StoreState(
                limits.kept * levels_kwh[name], self._cycles[name], limits.gain_kwh[step], limits.loss_kwh[step]
            )
            # Thermostats follow the rule with either kind of controller.
            reacts = self._runs_rule or grid.carrier not in (store.carrier, store.outlet)
            guards[name] = Guard.of(name, store, state, told if reacts else {}, self._devices[name])
        powers_kw, surpluses_kw = apply_guarded(devices, demands_kw, grid, list(guards.values()), self._generators)
        for name, limits in self._limits.items():
            if limits.cycles:
                taken_kwh = guards[name].flows_kw(powers_kw)[1] * limits.loss_kwh[step]
                self._cycles[name] += taken_kwh / limits.cycles.usable_kwh
        return powers_kw, surpluses_kw
