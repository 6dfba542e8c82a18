"""A plan's numbers in a few bytes each, in a form that plain SQL reads back bit for bit.

The views and migration 0006 rest on this format, so a change to it needs a module and a migration of its own.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parkgrid.models.arrays import Floats

# At this width the last byte says how often the rest is halved, which holds doubles that are no short decimals.
_BINARY_WIDTH = 8
_MOST_HALVINGS = 62
_MANTISSA_BITS = 53
# Schedules are rounded to nine decimals.
_DECIMALS = 9
# Each is the positive or the negative part of one net flow, unless both happen at once.
_SIDES = {
    quantity: (sides, part)
    for sides in (("import", "export"), ("charge", "discharge"))
    for quantity, part in zip(sides, (1, -1), strict=True)
}


class Heading(NamedTuple):
    """All that is said of a plan's quantity besides its values."""

    outcome: str
    asset: str
    quantity: str
    unit: str
    # Only where it flows to or from a carrier.
    carrier: str | None = None
    label: str | None = None
    sign: int | None = None


class Packed(NamedTuple):
    """A step's value is `base` plus its `width` bytes of `data`, the lowest first, over `divisor`."""

    base: int
    divisor: float
    width: int
    data: bytes


# NaN where a quantity has no value in a step.
PlanValues = Mapping[Heading, Floats]


def in_order(values: PlanValues) -> list[Heading]:
    """A quantity's place is its index here."""
    return sorted(values, key=lambda heading: heading[:3])


def layout_digest(site: str, values: PlanValues, cost_kinds: Iterable[tuple[str, str]]) -> bytes:
    quantities = [(*heading, bool(np.isnan(values[heading]).any())) for heading in in_order(values)]
    return hashlib.sha256(json.dumps([site, quantities, sorted(cost_kinds)]).encode()).digest()


def usual_values(values: PlanValues) -> list[float | None]:
    """For a new layout, by place: what later plans need not store. None for a quantity that only some steps have."""

    def usual(own: Floats) -> float | None:
        return None if np.isnan(own).any() else float(own[0]) + 0.0 if (own == own[0]).all() else 0.0

    return [usual(values[heading]) for heading in in_order(values)]


def pack_plan(
    plan_id: int, values: PlanValues, usual: Sequence[float | None]
) -> tuple[list[tuple[object, ...]], list[tuple[int, int, int, float]]]:
    """The rows of `packed_values`, and of `plain_values` for whatever those would not give back exactly."""
    by_name = {heading[:3]: own for heading, own in values.items()}
    sources: dict[bytes, tuple[int, Packed]] = {}
    packed_rows: list[tuple[object, ...]] = []
    plain_rows = []
    for place, heading in enumerate(in_order(values)):
        own = np.ascontiguousarray(values[heading], dtype=float)
        if usual[place] is None:
            is_plain = ~np.isnan(own)
        elif own.tobytes() == np.full(len(own), usual[place]).tobytes():
            continue
        else:
            whole, part = _as_part(heading, by_name)
            if (key := whole.tobytes()) not in sources:
                sources[key] = place, _pack(whole)
            source, packed = sources[key]
            packed_rows.append((plan_id, place, source, part, *(packed if source == place else [None] * len(packed))))
            is_plain = np.array(unpack(packed, part, range(len(own)))).view(np.int64) != own.view(np.int64)
        plain_rows += [(plan_id, place, step, float(own[step])) for step in np.flatnonzero(is_plain).tolist()]
    return packed_rows, plain_rows


def unpack(packed: Packed, part: int, steps: range) -> list[float]:
    """With a `part` of 1 only what is above zero, and with -1 only how far it is below."""
    base, divisor, width, data = packed
    size = min(width, _BINARY_WIDTH - 1)
    numbers = [base + int.from_bytes(data[step * width : step * width + size], "little") for step in steps]
    if part:
        numbers = [max(part * number, 0) for number in numbers]
    if width < _BINARY_WIDTH:
        return [number / divisor for number in numbers]
    return [number / divisor / (1 << data[step * width + size]) for number, step in zip(numbers, steps, strict=True)]


def _as_part(heading: Heading, by_name: Mapping[tuple[str, str, str], Floats]) -> tuple[Floats, int]:
    sides, part = _SIDES.get(heading.quantity, ((), 0))
    found = [by_name[name] for side in sides if (name := (heading.outcome, heading.asset, side)) in by_name]
    if len(found) == 2 and (np.minimum(*found) == 0).all():
        return found[0] - found[1] + 0.0, part
    return by_name[heading[:3]] + 0.0, 0


def _pack(values: Floats) -> Packed:
    # Nothing that a plant does lies beyond these, and within them no step below can overflow.
    values = np.where((np.abs(values) > 1e-100) & (np.abs(values) < 1e100), values, 0.0)
    scaled = np.rint(values * 10**_DECIMALS)
    if (np.abs(scaled) < 2**_MANTISSA_BITS).all() and (scaled / 10**_DECIMALS == values).all():
        numbers = scaled.astype(np.int64)
        # Dividing both by the same number leaves the quotient, and so its nearest double, as it is.
        common = int(np.gcd.reduce(numbers, initial=10**_DECIMALS))
        numbers, divisor = numbers // common, float(10**_DECIMALS // common)
        base = int(numbers.min())
        width = ((int(numbers.max()) - base).bit_length() + 7) // 8
        return Packed(
            base, divisor, width, (numbers - base).astype("<u8").view("u1").reshape(-1, 8)[:, :width].tobytes()
        )
    mantissas, exponents = np.frexp(values)
    highest = int(exponents[values != 0].max())
    halvings = np.clip(highest - exponents.astype(np.int64), 0, _MOST_HALVINGS)
    numbers = np.ldexp(mantissas, _MANTISSA_BITS).astype(np.int64)
    base = int(numbers.min())
    data = ((numbers - base) | halvings << 8 * (_BINARY_WIDTH - 1)).astype("<u8").tobytes()
    return Packed(base, 2.0 ** (_MANTISSA_BITS - highest), _BINARY_WIDTH, data)
