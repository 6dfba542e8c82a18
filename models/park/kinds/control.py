"""The kind of controller that carries the schedule out."""

from typing import Literal

from parkgrid.models.settings import Settings


class Control(Settings):
    """What the plant's controller does with the schedule."""

    kind: Literal["setpoints", "rule"] = "setpoints"
    """`setpoints` holds each power for its step, so plans keep a margin from peaks and limits. `rule` also follows
    the band, reserves, cap and orders."""

    @property
    def runs_rule(self) -> bool:
        return self.kind == "rule"
