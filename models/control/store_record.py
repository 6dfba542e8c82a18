"""How a plant's stores kept their restrictions."""

from dataclasses import replace

from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Schedule


def missed_targets(park: Park, context: ModelContext, done: Schedule) -> list[str]:
    return [miss for name, store in park.store.items() for miss in store.missed_targets(name, context.horizon, done)]


def with_shortfalls_forgiven(context: ModelContext, done: Schedule) -> ModelContext:
    """With targets only as high as the plant got. A bound on its bill must not pay for what it left undone."""
    forgiven = {key: values for key, values in done.items() if key[1] == "target_shortfall"}
    return replace(context, conditions=replace(context.conditions, signed=context.signed | forgiven))
