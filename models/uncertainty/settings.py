"""The `[uncertainty]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from parkgrid.models.settings import Amount, Settings


def _one_message(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError(f'{value!r} is not a scale; use "cover" or a number from 0 to 100') from None


Scale = Annotated[Literal["cover"] | Annotated[float, Field(ge=0, le=100)], WrapValidator(_one_message)]


class UncertaintySettings(Settings):
    """Which outcomes the worst case is taken over."""

    set: Literal["hull", "ellipsoid", "box", "budget", "history", "forecast"] = "hull"
    """The shape of the set."""
    block: Literal["step", "day"] = "step"
    """Fit one set for each step, or one for the whole day. `history` is always by day."""
    scale: Scale = "cover"
    """The hull's k. `"cover"` is k_min, the least that holds every day of the window."""
    beta: Annotated[float, Field(ge=0, le=10)] = 1.0
    """Scales the errors, and with them the set. At most 1 for `budget`."""
    gamma: Amount | None = None
    """For `budget`: the sum of the relative deviations allowed in each block."""
    deviation: Annotated[float, Field(ge=0, le=10)] | None = None
    """For `box` and `budget`: the deviation as a share of the forecast. Default: the window's largest error."""
    errors: Literal["raw"] = "raw"
    """How past errors are carried over to the planned day."""
    window_days: Annotated[int, Field(ge=1, le=3660)] = 60
    """How many days of errors are used. The window ends two days before the planned day."""
    min_days: Annotated[int, Field(ge=1)] = 10
    """With fewer complete days in the window than this (or than `window_days`), the wide box is used."""
    wide_deviation: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The wide box's deviation as a share of a plant's capacity, or of a demand's forecast."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.set == "budget" and self.gamma is None:
            raise ValueError('set = "budget" needs gamma; add it, like gamma = 1.5')
        if self.set == "budget" and self.beta > 1:
            raise ValueError('set = "budget" needs beta of at most 1; raise deviation instead')
        return self

    @property
    def learns_from_window(self) -> bool:
        return self.set != "forecast" and not (self.set in ("box", "budget") and self.deviation is not None)
