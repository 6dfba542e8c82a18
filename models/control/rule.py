"""One step's rule, as a controller runs it: plain arithmetic on the meters and the published quantities.

The simulator, settlement and the field controller all call `apply_rule`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from parkgrid.models.control.bends import Bends
from parkgrid.models.control.coupling import Coupling

Side = Literal["shortage", "surplus"]
SIDES: tuple[Side, Side] = ("shortage", "surplus")
# The longest chain of carriers through which one move is passed on.
MOST_CARRIERS_IN_CHAIN = 4
_NOTHING_KW = 1e-7


def order_quantity(side: Side, carrier: str) -> str:
    return f"{side}_order_{carrier}"


@dataclass(slots=True)
class Device:
    """Something that can move. Its power is in its own terms: a converter's input, a store's net discharge."""

    # What one kW of its power gives to each carrier; what it takes is negative.
    flows: Mapping[str, float]
    setpoint_kw: float
    low_kw: float
    high_kw: float
    # Its place in the order of each side and carrier. It does not move for the others.
    places: Mapping[tuple[Side, str], float] = field(default_factory=dict)
    # How high it may go above the import cap, if that is higher: a store's reserve is then free.
    unreserved_kw: float = -math.inf
    # The index of a device that must be idle for this one to run, as a store's two sides are to each other.
    rival: int | None = None
    # Part-load curves, which overrule `flows` for their carriers.
    bends: Bends | None = None

    def given_kw(self, carrier: str, power_kw: float) -> float:
        if self.bends and carrier in self.bends.flows_kw:
            return self.bends.at(power_kw)[carrier]
        return self.flows.get(carrier, 0.0) * power_kw


@dataclass(frozen=True, slots=True)
class GridRule:
    """Exchange is positive on import. Devices placed after the grid move only at the cap or at a limit."""

    carrier: str
    band_low_kw: float = -math.inf
    band_high_kw: float = math.inf
    import_cap_kw: float = math.inf
    import_max_kw: float = math.inf
    export_max_kw: float = math.inf
    shortage_place: float = math.inf
    surplus_place: float = math.inf
    # The hybrid inverters through which some devices reach its carrier.
    inverters: Sequence[Coupling] = ()


def apply_rule(
    devices: Sequence[Device], demands_kw: Mapping[str, float], grid: GridRule
) -> tuple[list[float], dict[str, float]]:
    """Each device's power, and what each carrier then has too much. The grid carrier's is its export."""
    balance = _Balance(devices, demands_kw, grid)
    balance.close_other_carriers()
    balance.hold_exchange()
    return balance.powers_kw, balance.surpluses_kw


class _Balance:
    def __init__(self, devices: Sequence[Device], demands_kw: Mapping[str, float], grid: GridRule) -> None:
        self._devices, self._grid = devices, grid
        self._highs_kw = [device.high_kw for device in devices]
        self.powers_kw = [min(max(device.setpoint_kw, device.low_kw), device.high_kw) for device in devices]
        self.surpluses_kw = {grid.carrier: 0.0} | {carrier: -demand_kw for carrier, demand_kw in demands_kw.items()}
        self._inverters = {index: inverter for inverter in grid.inverters for index in inverter.members}
        for inverter in grid.inverters:
            self._pass_through(inverter)
        # The dumps that may take no more for now.
        self._closed: set[int] = set()
        self._orders: dict[tuple[Side, str], list[tuple[float, int]]] = {}
        for index, (device, power_kw) in enumerate(zip(devices, self.powers_kw, strict=True)):
            for carrier, factor in device.flows.items():
                given_kw = device.given_kw(carrier, power_kw) if device.bends else factor * power_kw
                self.surpluses_kw[carrier] = self.surpluses_kw.get(carrier, 0.0) + given_kw
            for key, place in device.places.items():
                self._orders.setdefault(key, []).append((place, index))
        for order in self._orders.values():
            order.sort()

    def _pass_through(self, inverter: Coupling) -> None:
        """A store stops discharging before a plant is clipped. If it has a place for a surplus, it takes that too."""
        carrier, store = self._grid.carrier, None if inverter.store is None else self._devices[inverter.store]
        inverter.fit(self.powers_kw, store.low_kw if store and ("surplus", carrier) in store.places else 0.0)
        self.surpluses_kw[carrier] -= inverter.loss_kw(inverter.dc_kw(self.powers_kw))

    def close_other_carriers(self) -> None:
        """They have no grid to lean on. Where no clean move is left, a fault is passed on to the next carrier."""
        others = [carrier for carrier in self.surpluses_kw if carrier != self._grid.carrier]
        for carrier in others:
            self._shift(carrier, -self.surpluses_kw[carrier], ())
        for carrier in others:
            self._shift(carrier, max(-self.surpluses_kw[carrier], 0), (), insist=True)

    def hold_exchange(self) -> None:
        grid, carrier = self._grid, self._grid.carrier

        def above_kw(limit_kw: float) -> float:
            return -self.surpluses_kw[carrier] - limit_kw

        self._shift_exchange(max(above_kw(grid.band_high_kw), 0), before=grid.shortage_place)
        self._shift_exchange(min(above_kw(grid.band_low_kw), 0), before=grid.surplus_place)
        self._shift_exchange(min(above_kw(-grid.export_max_kw), 0))
        self._highs_kw = [max(device.high_kw, device.unreserved_kw) for device in self._devices]
        self._shift_exchange(max(above_kw(min(grid.import_cap_kw, grid.import_max_kw)), 0))
        # Spilling a generator's heat is better than shedding load.
        self._shift(carrier, max(above_kw(grid.import_max_kw), 0), (), insist=True)

    def _shift_exchange(self, wanted_kw: float, before: float = math.inf) -> None:
        """A dump of another carrier has a place in the grid's orders too: only from there on may moves lean on it."""
        if abs(wanted_kw) <= _NOTHING_KW:
            return
        carrier = self._grid.carrier
        order = self._orders.get(("shortage" if wanted_kw > 0 else "surplus", carrier), ())
        dumps = [(place, index) for place, index in order if carrier not in self._devices[index].flows]
        self._closed = {index for _, index in dumps}
        for place, index in dumps:
            if place < before:
                wanted_kw = self._shift(carrier, wanted_kw, (), before=place)
                self._closed.remove(index)
        self._shift(carrier, wanted_kw, (), before=before)
        self._closed.clear()

    def _shift(
        self, carrier: str, wanted_kw: float, chain: tuple[str, ...], before: float = math.inf, insist: bool = False
    ) -> float:
        """Gives the carrier that much more, or less if negative, and returns what could not be found."""
        if abs(wanted_kw) <= _NOTHING_KW:
            return 0.0
        for place, index in self._orders.get(("shortage" if wanted_kw > 0 else "surplus", carrier), ()):
            device = self._devices[index]
            factor = device.flows.get(carrier, 0.0)
            if index in self._closed and factor and wanted_kw < 0:
                # Whatever comes after it is dearer still.
                break
            is_blocked = device.rival is not None and self.powers_kw[device.rival] > _NOTHING_KW
            if place >= before or not factor or is_blocked or any(earlier in device.flows for earlier in chain):
                continue
            power_kw, low_kw, high_kw, bends = self.powers_kw[index], device.low_kw, self._highs_kw[index], device.bends
            if inverter := self._inverters.get(index):
                low_kw, high_kw = inverter.reach_kw(index, self.powers_kw, low_kw, high_kw)
                bends = inverter.bends(index, self.powers_kw, carrier)
            if bends:
                for end_kw in (low_kw, high_kw):
                    wanted_kw -= self._move_along(index, bends, end_kw, wanted_kw, (*chain, carrier), insist)
            else:
                change_kw = min(max(power_kw + wanted_kw / factor, low_kw), high_kw) - power_kw
                if change_kw * factor * wanted_kw > 0:
                    wanted_kw -= factor * self._move(index, device.flows, change_kw, (*chain, carrier), insist)
            if abs(wanted_kw) <= _NOTHING_KW:
                return 0.0
        return wanted_kw

    def _move_along(
        self, index: int, bends: Bends, end_kw: float, wanted_kw: float, chain: tuple[str, ...], insist: bool
    ) -> float:
        """Towards that power, one straight stretch at a time. Returns what the chain's last carrier gains.

        A stretch that gains nothing is crossed only if one beyond it makes up for that.
        """
        carrier, factors, first_kw = chain[-1], self._devices[index].flows, self.powers_kw[index]

        def given_kw(power_kw: float) -> float:
            return bends.at(power_kw).get(carrier, factors[carrier] * power_kw)

        stops_kw, had_kw = bends.stops_kw(first_kw, end_kw), given_kw(first_kw)
        if abs(wanted_kw) <= _NOTHING_KW or all((given_kw(kw) - had_kw) * wanted_kw <= 0 for kw in stops_kw):
            return 0.0
        best, left_kw = (0.0, self.powers_kw.copy(), self.surpluses_kw.copy()), wanted_kw
        for stop_kw in stops_kw:
            change_kw = stop_kw - self.powers_kw[index]
            flows = {**factors, **bends.slopes(stop_kw - change_kw / 2)}
            if flows[carrier] and (flows[carrier] * change_kw - left_kw) * wanted_kw > 0:
                change_kw = left_kw / flows[carrier]
            left_kw -= flows[carrier] * self._move(index, flows, change_kw, chain, insist)
            # Of two powers that give the same, the lower wins.
            if abs(left_kw) < abs(wanted_kw - best[0]) - math.copysign(_NOTHING_KW, change_kw) / 2:
                best = wanted_kw - left_kw, self.powers_kw.copy(), self.surpluses_kw.copy()
            if abs(self.powers_kw[index] - stop_kw) > _NOTHING_KW:
                break
        gained_kw, self.powers_kw, self.surpluses_kw = best
        return gained_kw

    def _move(
        self, index: int, flows: Mapping[str, float], change_kw: float, chain: tuple[str, ...], insist: bool
    ) -> float:
        """As far as the device's other carriers can follow by their own orders. `insist` lets them spill."""
        for _ in flows:
            powers_kw, surpluses_kw, share = self.powers_kw.copy(), self.surpluses_kw.copy(), 1.0
            self.powers_kw[index] += change_kw
            for carrier, factor in flows.items():
                self.surpluses_kw[carrier] += factor * change_kw
            for carrier, factor in flows.items():
                if carrier in chain or carrier == self._grid.carrier or not factor:
                    continue
                had_kw, has_kw = surpluses_kw[carrier], self.surpluses_kw[carrier]
                left_kw = min(max(has_kw, min(had_kw, 0)), max(had_kw, 0)) - has_kw
                if len(chain) < MOST_CARRIERS_IN_CHAIN:
                    left_kw = self._shift(carrier, left_kw, chain, insist=insist)
                if abs(left_kw) > 10 * _NOTHING_KW and not (insist and left_kw < 0):
                    share = min(share, 1 - abs(left_kw / (factor * change_kw)))
            if share == 1:
                return change_kw
            self.powers_kw, self.surpluses_kw = powers_kw, surpluses_kw
            change_kw *= share
            if share <= 0 or abs(change_kw) <= _NOTHING_KW:
                break
        return 0.0


def store_device(
    carrier: str, setpoint_kw: float, most_in_kw: float, most_out_kw: float, above_reserve_kw: float
) -> Device:
    """A store that feeds its own carrier, first in both orders. `setpoint_kw` is discharge less charge.

    The limits are what its power and its level allow: all that it could give, and that without its reserve.
    """
    places: dict[tuple[Side, str], float] = {(side, carrier): 1.0 for side in SIDES}
    high_kw = min(most_out_kw, max(above_reserve_kw, 0))
    return Device({carrier: 1.0}, setpoint_kw, -most_in_kw, high_kw, places, most_out_kw)
