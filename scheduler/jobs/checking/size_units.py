"""Sizes in the site file that are a thousand times off the site's others."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parkgrid.models.park.toolkit.part import Part
from parkgrid.scheduler.jobs.checking.figures import rewritten, shown
from parkgrid.scheduler.site.schema import Site

_SIZE_KEYS = {"import_max_kw", "export_max_kw", "capacity_kw", "capacity_kwh", "max_kw"}
_SIZE_KEYS |= {"charge_max_kw", "discharge_max_kw"}
# In kW or kWh. No equipment of a park is smaller than the first; none in MW reaches the second; none in W is
# below the third; the last stands for no limit at all.
_TINY, _MOST_IN_MEGA, _LEAST_IN_WATTS, UNLIMITED = 1.0, 25.0, 20_000.0, 1e8
# A slip of 1,000 shows as at least this much, since parts of one site also differ in size.
_FAR_OFF = 400.0
# A store that its own power fills in less than this has its energy in MWh.
_LEAST_HOURS = 0.02


@dataclass(frozen=True)
class _Size:
    path: str
    key: str
    value: float


def _parts(site: Site) -> Iterator[tuple[str, Part]]:
    for table, value in site:
        if isinstance(value, Part):
            yield table, value
        elif isinstance(value, dict):
            yield from ((f"{table}.{name}", part) for name, part in value.items() if isinstance(part, Part))


def _numbers(part: Part) -> dict[str, float]:
    return {key: value for key, value in part if isinstance(value, float) and 0 < value < UNLIMITED}


def size_doubts(site: Site) -> dict[str, str]:
    """By key."""
    parts = dict(_parts(site))
    sizes = [
        _Size(path, key, value)
        for path, part in parts.items()
        for key, value in _numbers(part).items()
        if key in _SIZE_KEYS
    ]
    small = [size for size in sizes if _is_in_mega(size, sizes)]
    large = [size for size in sizes if _is_in_watts(size, [other for other in sizes if other not in small])]
    doubts = {}
    for size in small + large:
        unit = "Wh" if size.key.endswith("_kwh") else "W"
        likely, factor = (f"M{unit}", 1e3) if size in small else (unit, 1e-3)
        cure = _cure(size, parts[size.path], factor)
        doubts[f"{size.path}.{size.key}"] = (
            f"{size.path}.{size.key} is {shown(size.value)} k{unit}, which is likely in {likely}. If so, write {cure}."
        )
    return doubts


def _typical_other(size: _Size, sizes: list[_Size]) -> float:
    others = [other.value for other in sizes if other.path != size.path]
    return float(np.quantile(others, 0.5, method="higher")) if others else np.nan


def _is_in_mega(size: _Size, sizes: list[_Size]) -> bool:
    powers_kw = [other.value for other in sizes if other.path == size.path and other.key.endswith("_kw")]
    if size.key.endswith("_kwh") and size.value < _LEAST_HOURS * min(max(powers_kw, default=0), _LEAST_IN_WATTS):
        return size.value < _MOST_IN_MEGA or max(powers_kw) < _LEAST_IN_WATTS
    return size.value < _TINY or (size.value < _MOST_IN_MEGA and _FAR_OFF * size.value < _typical_other(size, sizes))


def _is_in_watts(size: _Size, sizes: list[_Size]) -> bool:
    return size.value >= _LEAST_IN_WATTS and size.value > _FAR_OFF * _typical_other(size, sizes)


def _cure(size: _Size, part: Part, factor: float) -> str:
    """With the table's lesser keys in the same unit, without which the site file would be refused or still wrong."""
    ending = size.key[size.key.rindex("_") :]
    lesser = {
        key: value
        for key, value in _numbers(part).items()
        if key.endswith(ending) and key not in _SIZE_KEYS and size.value / _FAR_OFF < value <= size.value
    }
    keys = {size.key: size.value, **lesser}
    return " and ".join(rewritten(f"{size.path}.{key}", value, factor.__mul__) for key, value in keys.items())
