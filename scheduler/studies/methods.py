"""The ways of planning that a backtest compares, as changes to the site's own settings."""

from collections.abc import Mapping
from typing import Any

from parkgrid.scheduler.site.schema import Site

PERFECT = "perfect"
ALWAYS = ("configured", "forecast", PERFECT)

_MIN_MAX = {"worst_case_weight": 1.0}
_PAPER = {"block": "step", "errors": "raw", "beta": 1.0}
# Changes to `[plan]` and to `[uncertainty]`.
METHODS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "configured": ({}, {}),
    "forecast": (_MIN_MAX, {"set": "forecast"}),
    "box": (_MIN_MAX, _PAPER | {"set": "box"}),
    "budget": (_MIN_MAX, _PAPER | {"set": "budget", "gamma": 0.9}),
    "hull": (_MIN_MAX, _PAPER | {"set": "hull", "scale": "cover"}),
    "stochastic": ({"worst_case_weight": 0.0}, {}),
}
ON_REQUEST = tuple(name for name in METHODS if name not in ALWAYS)


def varied(site: Site, plan: Mapping[str, Any], uncertainty: Mapping[str, Any]) -> Site:
    return site.model_copy(
        update={
            "plan": site.plan.model_copy(update=plan),
            "uncertainty": site.uncertainty.model_copy(update=uncertainty),
        }
    )
