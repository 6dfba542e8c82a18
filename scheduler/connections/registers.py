"""How a number lies in a device's 16-bit Modbus registers."""

import math
import struct
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from parkgrid.models.settings import Number, Settings

NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
_CODES = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}


def _not_zero(scale: float) -> float:
    if not scale:
        raise ValueError("cannot be 0; use what one count of the register is worth, like 0.1")
    return scale


Address = Annotated[int, Field(ge=0, le=65535)]
DeviceId = Annotated[int, Field(ge=0, le=255)]


class RegisterFormat(Settings):
    table: Literal["holding", "input"] = "holding"
    """Holding registers are read with function 3, and input registers with function 4."""
    word_order: Literal["high_first", "low_first"] = "high_first"
    """Which end of a number of 32 or 64 bits has the lowest address."""
    scale: Annotated[Number, AfterValidator(_not_zero)] = 1.0
    """The device's number times this is the value in `unit`."""
    scale_address: Address | None = None
    """A register with a power of ten that scales it too, as in SunSpec."""
    device_id: DeviceId | None = None
    """For another device behind the same gateway."""


class Register(RegisterFormat):
    address: Address
    """The first register, counted from 0. What a manual calls 40001 is usually 0."""
    type: NumberType
    """How the number is stored."""

    @property
    def word_count(self) -> int:
        return struct.calcsize(f">{_CODES[self.type]}") // 2

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and highest number. Devices use a type's far ends to say that they have no value."""
        bits = 16 * self.word_count
        if self.type.startswith("float"):
            return -1e30, 1e30
        return (0, 2**bits - 2) if self.type.startswith("u") else (1 - 2 ** (bits - 1), 2 ** (bits - 1) - 2)

    def decode(self, words: Sequence[int], exponent: int = 0) -> float | None:
        """None for a mark of no value."""
        packed = struct.pack(f">{self.word_count}H", *self._ordered(words))
        (number,) = struct.unpack(f">{_CODES[self.type]}", packed)
        return number * self.scale * 10.0**exponent if self.span[0] <= number <= self.span[1] else None

    def encode(self, value: float, exponent: int = 0) -> list[int] | None:
        """None if it does not fit. Whole numbers are rounded towards 0, so that no limit is passed."""
        number = value / (self.scale * 10.0**exponent) + 0.0
        if not self.type.startswith("float") and math.isfinite(number):
            # 0.3 / 0.1 is a hair below 3.
            number = math.trunc(round(number, 6))
        if not self.span[0] <= number <= self.span[1]:
            return None
        return self._ordered(struct.unpack(f">{self.word_count}H", struct.pack(f">{_CODES[self.type]}", number)))

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "high_first" else reversed(words))
