"""The same site with more and smaller devices."""

from collections.abc import Mapping, Sequence
from typing import Any

from parkgrid.scheduler.site.schema import Site


def with_split_devices(site: Site, shares: Sequence[float]) -> Site:
    """Each converter and store becomes one for each share of its size. They differ a little in their costs."""

    def piece(name: str, part: Any, index: int) -> Any:
        for key in ("curve", "targets", "measured", "status"):
            if getattr(part, key, None):
                raise ValueError(f"{name} cannot be split, as it has {key}; remove that key")
        sizes = {
            key: value * shares[index]
            for key, value in vars(part).items()
            if ("_kw" in key or key == "start_price") and isinstance(value, int | float)
        }
        costs = {"om_price": part.om_price * (1 + index / 100)} if isinstance(part.om_price, float) else {}
        return part.model_copy(update=sizes | costs)

    def split(parts: Mapping[str, Any]) -> dict[str, Any]:
        return {
            f"{name}_{index}": piece(name, part, index) for name, part in parts.items() for index in range(len(shares))
        }

    return site.model_copy(update={"converter": split(site.converter), "store": split(site.store)})
