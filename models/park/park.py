"""A whole park: its parts, and the checks that need more than one of them."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.control import Control
from parkgrid.models.park.kinds.converter import Converter
from parkgrid.models.park.kinds.demand import Demand
from parkgrid.models.park.kinds.demand_charge import DemandCharge
from parkgrid.models.park.kinds.dump import Dump
from parkgrid.models.park.kinds.flexible import Flexible
from parkgrid.models.park.kinds.grid import Grid
from parkgrid.models.park.kinds.hold import Hold, Holding, plant_caps_kw
from parkgrid.models.park.kinds.interruptible import Interruptible
from parkgrid.models.park.kinds.inverter import Inverter, check_inverters
from parkgrid.models.park.kinds.penalty import Penalty
from parkgrid.models.park.kinds.renewable import Renewable
from parkgrid.models.park.kinds.reserve import Reserve
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.kinds.store_sources import audit_sources, check_sources
from parkgrid.models.park.kinds.supply import Supply
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.carbon import Carbon, Emitting
from parkgrid.models.park.toolkit.context import BoundaryConditions, Commit, ModelContext
from parkgrid.models.park.toolkit.part import Observed, Part
from parkgrid.models.park.toolkit.schedule import GRID, Key, Schedule
from parkgrid.models.settings import Name, Role, Settings


class Park(Settings):
    # Parts are built in this order, and one may use the variables of those before it.
    interruptible: Interruptible | None = None
    reserve: Reserve | None = None
    grid: Grid
    demand_charge: dict[Name, DemandCharge] = Field(default_factory=dict)
    supply: dict[Name, Supply] = Field(default_factory=dict)
    dump: dict[Name, Dump] = Field(default_factory=dict)
    demand: dict[Name, Demand] = Field(default_factory=dict)
    renewable: dict[Name, Renewable] = Field(default_factory=dict)
    converter: dict[Name, Converter] = Field(default_factory=dict)
    store: dict[Name, EnergyStore] = Field(default_factory=dict)
    flexible: dict[Name, Flexible] = Field(default_factory=dict)
    inverter: dict[Name, Inverter] = Field(default_factory=dict)
    penalty: Penalty = Penalty()
    carbon: Carbon = Carbon()
    control: Control = Control()
    holds: list[Hold] = Field(default_factory=list)

    @property
    def holding(self) -> Holding:
        return Holding.model_construct(
            holds=self.holds, store=self.store, converter=self.converter, flexible=self.flexible
        )

    def parts(self) -> Iterator[tuple[str, Part]]:
        for table in Park.model_fields:
            value = getattr(self, table)
            if isinstance(value, Part):
                yield table, value
            elif isinstance(value, dict):
                yield from value.items()
        if self.holds:
            yield "holds", self.holding

    def observed(self) -> list[Observed]:
        """The uncertain quantities, in the order of the outcome vector and of a window's last axis."""
        return [found for name, part in self.parts() if (found := part.observed(name))]

    def inverter_of_plants(self) -> dict[str, str]:
        """For those that are behind one."""
        return {plant: name for name, inverter in self.inverter.items() for plant in inverter.renewables}

    def grid_plants(self) -> dict[str, Renewable]:
        """The renewables on the grid's carrier."""
        return {name: plant for name, plant in self.renewable.items() if plant.carrier in (None, self.grid.carrier)}

    def demand_charges(self) -> dict[str, DemandCharge]:
        """All that have a price. That of `grid.peak_price` goes by the grid's name."""
        charges = {GRID: self.grid.monthly_charge} | self.demand_charge
        return {name: charge for name, charge in charges.items() if charge.price}

    @property
    def peak_price(self) -> float:
        """The most that one kW more in a single step can cost."""
        return sum(charge.most_per_kw for charge in self.demand_charges().values())

    def import_caps_kw(self, context: ModelContext, drawn_kw: Floats) -> Floats:
        """For each step: the most that keeps the limit, and sets no peak above those that are set anyway."""
        caps_kw = [
            # The rule holds a cap at every moment, and not only as a step's mean.
            charge.caps_kw(name, context, drawn_kw) + self.control.runs_rule * charge.crest_kw(name, context)
            for name, charge in self.demand_charges().items()
        ]
        return np.min([self.grid.limits_kw(context)[0], *caps_kw], axis=0)

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        check_inverters(self)
        check_sources(self)
        if GRID in self.demand_charge:
            raise ValueError("demand_charge.grid: that name stands for grid.peak_price; choose another")
        if self.interruptible and self.grid.carrier not in self.demand:
            raise ValueError(f"interruptible: there is no [demand.{self.grid.carrier}] to cut; add it")
        for hold in (hold for hold in self.holds if hold.asset not in getattr(self, hold.table)):
            raise ValueError(f"holds: there is no [{hold.table}.{hold.asset}] to hold; correct asset or quantity")
        if self.reserve:
            held_kw = self.interruptible.max_kw if self.interruptible else 0.0
            up_kw = max(0.0, self.reserve.up_min_kw - held_kw)
            if up_kw > self.reserve.most_up_kw:
                raise ValueError("reserve.up_min_kw: is more than up_max_kw and the interruptible load; lower it")
            if up_kw + self.reserve.down_min_kw > self.grid.most_import_kw + self.grid.most_export_kw:
                raise ValueError("reserve: the least reserves do not fit between the grid's limits; lower them")
        return self

    def doubts(self) -> list[str]:
        """What is allowed, but more likely a slip than meant."""
        given = {carrier for name, part in self.parts() for carrier in part.gives(name, self.grid.carrier)}
        taken = {carrier for name, part in self.parts() for carrier in part.takes(name, self.grid.carrier)}
        stored = {store.carrier for store in self.store.values()}
        doubts = []
        for carriers, others, problem in (
            ((taken | stored) - given, given, "Nothing supplies"),
            (given - taken, taken, "Nothing uses"),
        ):
            for carrier in sorted(carriers):
                near = difflib.get_close_matches(carrier, others, 1)
                doubts.append(f'{problem} carrier "{carrier}".' + (f' Did you mean "{near[0]}"?' if near else ""))
        if self.grid.sell_price != 0 and "export_max_kw" not in self.grid.model_fields_set:
            doubts.append("grid.sell_price has no effect until grid.export_max_kw is set.")
        if isinstance(self.penalty.unserved_price, float) and self.penalty.unserved_price < self.peak_price:
            charges = "the demand charges" if self.demand_charge else "grid.peak_price"
            doubts.append(f"penalty.unserved_price is below {charges}, so plans may shed load to avoid a peak.")
        emitters: list[Emitting] = [self.grid, *self.supply.values()]
        if self.carbon.price_per_t and all(emitter.co2_kg_per_kwh is None for emitter in emitters):
            doubts.append("carbon.price_per_t has no effect until the grid or a supply has co2_kg_per_kwh.")
        return doubts

    def context(self, horizon: Horizon, commit: Commit | None, conditions: BoundaryConditions) -> ModelContext:
        prices = [
            np.abs(horizon.values(value)).max()
            for _, part in self.parts()
            for _, value, role in part.profiles()
            if role is Role.PRICE
        ]
        unserved_price, spill_price = self.penalty.prices(horizon, float(max(prices)), self.peak_price)
        interruptible, grid_share = self.interruptible, self.grid.share(horizon, "grid")
        return ModelContext(
            horizon=horizon,
            conditions=self.holding.with_reachable_ends(horizon, conditions) if self.holds else conditions,
            commit=commit or ("exchange" if self.grid.prices_imbalance else "modes"),
            grid_carrier=self.grid.carrier,
            unserved_price=unserved_price,
            spill_price=spill_price,
            cut_price=horizon.values(interruptible.energy_price if interruptible else np.inf),
            carbon_price_per_kg=self.carbon.price_per_t / 1000,
            dearest_price=float(max(prices)),
            peak_price=self.peak_price,
            plant_caps_kw=plant_caps_kw(self.holds, horizon),
            grid_share=grid_share,
            grid_room_kw=grid_share * np.add(*self.grid.agreed_kw(horizon)),
            interruptible_kw=interruptible.max_kw * interruptible.share(horizon, "interruptible")
            if interruptible
            else np.zeros(len(horizon)),
        )

    def old_tariffs(self, horizon: Horizon) -> Schedule:
        """To sign where no price response is to be planned."""
        return {
            (name, "tariff"): horizon.values(demand.response.old_price)
            for name, demand in self.demand.items()
            if demand.response
        }

    def state_after(self, start: Mapping[Key, float], elapsed: Schedule, step_hours: float) -> dict[Key, float]:
        """Where the park stands after some steps of a schedule, in the form that `BoundaryConditions.start` takes."""
        return {
            key: value
            for name, part in self.parts()
            for key, value in part.state_after(name, start, elapsed, step_hours).items()
        }

    @property
    def told_minutes(self) -> int | None:
        """How long an instruction holds, where the park is looked at in shorter steps than it is planned in."""
        return None

    @property
    def minutes_past_midnight(self) -> int:
        return max(part.minutes_past_midnight for _, part in self.parts())

    def progress(self, context: ModelContext, schedule: Schedule, count: int) -> dict[Key, float]:
        return dict(
            entry for name, part in self.parts() for entry in part.progress(name, context, schedule, count).items()
        )

    def assumed_start(self, context: ModelContext, schedule: Schedule) -> dict[Key, float]:
        return dict(
            entry for name, part in self.parts() for entry in part.assumed_start(name, context, schedule).items()
        )

    def completed(self, context: ModelContext, variables: Schedule) -> Schedule:
        schedule = dict(variables)
        for name, part in self.parts():
            part.complete(name, context, schedule)
        # Adding zero turns -0.0 into 0.0.
        return {key: np.round(values, 9) + 0.0 for key, values in schedule.items()}

    def audit(self, context: ModelContext, schedule: Schedule) -> Audit:
        audit = Audit(context, schedule)
        for name, part in self.parts():
            part.audit(name, audit)
        audit_sources(self, audit)
        return audit
