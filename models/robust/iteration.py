"""The bounds after one round of C&CG. Apart from the engine, so that reading a plan does not load the solver."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Iteration:
    lower_bound: float
    # Infinite until some decision has a bounded worst case.
    upper_bound: float
    seconds: float
