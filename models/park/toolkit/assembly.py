"""The Pyomo model of one scenario, as the parts put it together."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Binary, ConcreteModel, Constraint, Reals, Var, quicksum

from parkgrid.models.arrays import Floats
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.part import Part
from parkgrid.models.park.toolkit.schedule import Key
from parkgrid.models.robust.compiler import CompiledModel, compile_model

Limit = float | Floats | None


@dataclass(frozen=True)
class Watch:
    site_key: str
    value: float
    # None where only rules carry the limit.
    variable: Any
    rules: tuple[Any, ...]
    is_floor: bool
    size: Floats | None


class Assembly:
    """Variables are indexed by step and filed under their key in the schedule.

    Components get numbered names in the model, so that users' names stay out of Pyomo's name space.
    """

    def __init__(self, context: ModelContext) -> None:
        self.context = context
        self.horizon = context.horizon
        self.steps = range(len(self.horizon))
        self.model: Any = ConcreteModel()
        self.variables: dict[Key, Any] = {}
        self.decisions: list[Key] = []
        self.outcomes: list[Key] = []
        self.helpers: set[Key] = set()
        self._costs: list[Any] = []
        self._flows: dict[str, list[Callable[[int], Any]]] = defaultdict(list)
        self.flows_by_part: dict[str, list[tuple[str, Part, Callable[[int], Any]]]] = defaultdict(list)
        self.watched: list[Watch] = []
        self.balances: dict[str, Any] = {}
        self._count = 0

    def add(self, name: str, part: Part) -> None:
        """Builds the part, and notes which flows of each carrier are its own."""
        counts = {carrier: len(flows) for carrier, flows in self._flows.items()}
        part.build(name, self)
        for carrier, flows in self._flows.items():
            self.flows_by_part[carrier] += [(name, part, flow) for flow in flows[counts.get(carrier, 0) :]]

    def _add(self, component: Any) -> Any:
        self._count += 1
        self.model.add_component(f"component_{self._count}", component)
        return component

    def variable(
        self,
        key: Key,
        lower: Limit = 0.0,
        upper: Limit = None,
        *,
        day_before: bool = False,
        binary: bool = False,
        steps: Iterable[int] | None = None,
    ) -> Any:
        """A quantity for each step. Binaries are always decided the day before, which keeps C&CG exact."""
        lowers, uppers = self._by_step(lower), self._by_step(upper)
        for step, value in enumerate(self.context.signed.get(key, ())):
            if not np.isnan(value):
                lowers[step] = uppers[step] = float(value)
        indices = list(self.steps if steps is None else steps)
        variable = Var(
            indices,
            domain=Binary if binary else Reals,
            bounds=lambda _, step: (lowers[step], uppers[step]),
        )
        self.variables[key] = self._add(variable)
        if indices and (day_before or binary):
            self.decisions.append(key)
        return variable

    def helper(self, key: Key, **options: Any) -> Any:
        """A variable that only serves the equations, and so stays out of the schedule."""
        self.helpers.add(key)
        return self.variable(key, **options)

    def uncertain(self, key: Key) -> Any:
        self.outcomes.append(key)
        return self.variable(key, lower=None)

    def open_steps(self, key: Key) -> list[int]:
        """The steps in which a quantity is not signed yet."""
        signed = self.context.signed.get(key)
        return list(self.steps) if signed is None else np.flatnonzero(np.isnan(signed)).tolist()

    def optional(self, key: Key) -> Any:
        """Another part's variable, or zeros where the park has no such part."""
        return self.variables.get(key, [0.0] * len(self.steps))

    def require(self, rule: Callable[[int], Any], steps: Iterable[int] | None = None) -> Any:
        return self._add(Constraint(list(self.steps if steps is None else steps), rule=lambda _, step: rule(step)))

    def watch(
        self,
        site_key: str,
        value: float,
        variable: Any,
        *rules: Any,
        is_floor: bool = False,
        size: Floats | None = None,
    ) -> None:
        """Note that a key of the site file limits a variable through its bounds, these rules, or both.

        `size` is what the limit amounts to in each step. Left out, it is the variable's own value.
        """
        if value > 0:
            self.watched.append(Watch(site_key, value, variable, rules, is_floor, size))

    def feed(self, carrier: str, power_kw: Callable[[int], Any]) -> None:
        """Add power to a carrier's balance; what is taken from it is negative."""
        self._flows[carrier].append(power_kw)

    def pay(self, price: Floats, variable: Any) -> None:
        """A price per kWh on a variable in kW."""
        per_step = (price * self.horizon.step_hours).tolist()
        self._costs += [per_step[step] * entry for step, entry in variable.items() if per_step[step]]

    def finish(self) -> CompiledModel:
        """Balance every carrier (equations 23 to 28), and compile."""
        for carrier, flows in self._flows.items():
            self._balance(carrier, flows)
        decisions, outcomes = ([self.variables[key] for key in keys] for keys in (self.decisions, self.outcomes))
        return compile_model(self.model, quicksum(self._costs), decisions, outcomes)

    def _balance(self, carrier: str, flows: list[Callable[[int], Any]]) -> None:
        spill = self.variable((carrier, "spill"))
        self.pay(self.context.spill_price, spill)
        self.balances[carrier] = self.require(lambda step: quicksum(flow(step) for flow in flows) - spill[step] == 0)

    def _by_step(self, limit: Limit) -> list[float | None]:
        if isinstance(limit, np.ndarray):
            return list(limit.tolist())
        return [limit] * len(self.steps)
