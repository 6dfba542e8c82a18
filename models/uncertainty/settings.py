"""The `[uncertainty]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from parkgrid.models.settings import Amount, Settings


def _one_message(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError(f'{value!r} is not a scale; use "cover", "coverage" or a number from 0 to 100') from None


Scale = Annotated[Literal["cover", "coverage"] | Annotated[float, Field(ge=0, le=100)], WrapValidator(_one_message)]


class UncertaintySettings(Settings):
    """Which outcomes the worst case is taken over."""

    set: Literal["hull", "ellipsoid", "box", "budget", "history", "forecast"] = "hull"
    """The shape of the set."""
    block: Literal["step", "day"] = "step"
    """Fit one set for each step, or one for the whole day. `history` is always by day."""
    scale: Scale = "cover"
    """The hull's k. `"cover"` is k_min, the least that holds every day of the window. `"coverage"` follows the
    key below."""
    coverage: Annotated[float, Field(gt=0, lt=1)] | None = None
    """With `scale = "coverage"`: the share of unseen steps that the hull should hold. Default: 0.95."""
    beta: Annotated[float, Field(ge=0, le=10)] = 1.0
    """Scales the errors, and with them the set. At most 1 for `budget`."""
    gamma: Amount | None = None
    """For `budget`: the sum of the relative deviations allowed in each block."""
    deviation: Annotated[float, Field(ge=0, le=10)] | None = None
    """For `box` and `budget`: the deviation as a share of the forecast. Default: the window's largest error."""
    errors: Literal["raw", "conditional"] = "conditional"
    """`raw` uses past errors as they are. `conditional` fits them to the forecast's level and the recent bias."""
    window_days: Annotated[int, Field(ge=1, le=3660)] = 90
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
        if self.scale == "coverage" and self.set == "hull" and self.block == "day":
            raise ValueError('scale = "coverage" needs block = "step": no scale makes a hull by day hold unseen days')
        if self.coverage is not None and self.scale != "coverage":
            raise ValueError('coverage has no effect without scale = "coverage"; add that')
        return self

    @property
    def learns_from_window(self) -> bool:
        return self.set != "forecast" and not (self.set in ("box", "budget") and self.deviation is not None)
