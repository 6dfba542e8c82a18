"""A site as it would be with other values of some keys. A store or plant that changes size changes as a whole."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from parkgrid.models.errors import InputError
from parkgrid.models.profiles import series_in
from parkgrid.scheduler.jobs.checking.figures import rewritten
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.world import without_sums

Path = tuple[str, ...]
AS_FILED = "as filed"
_SIZE_KEYS = {"store": "capacity_kwh", "renewable": "capacity_kw"}
_LEVEL_KEYS = ("min_kwh", "end_kwh", "taper_above_kwh", "targets")


def key_path(key: str) -> Path:
    try:
        nested: Any = tomllib.loads(f"{key} = 0")
    except ValueError:
        raise InputError(f'"{key}" is not a key. Write it like store.battery.capacity_kwh.') from None
    path = []
    while isinstance(nested, dict):
        name, nested = next(iter(nested.items()), (key, 0))
        path.append(name)
    return tuple(path)


def value_at(site: Site, path: Path) -> Any:
    """None where the site has no such key."""
    found: Any = site
    for name in path:
        found = found.get(name) if isinstance(found, dict) else getattr(found, name, None)
    return found


def is_size(path: Path) -> bool:
    return len(path) == 3 and _SIZE_KEYS.get(path[0]) == path[2]


def as_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def baseline_values(site: Site, keys: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    """Without the stores and plants whose size is varied, and else as the site file has it."""
    values = {key: given.get(key, "0") for key in keys if is_size(key_path(key))}
    absent = [key_path(key)[:2] for key, text in values.items() if as_number(text) == 0]
    for key in keys:
        filed = 0 if key_path(key)[:2] in absent else value_at(site, key_path(key))
        shown = f"{filed:.12g}" if type(filed) in (int, float) else filed if isinstance(filed, str) else AS_FILED
        values.setdefault(key, given.get(key, shown))
    return {key: values[key] for key in keys}


def is_same(values: Mapping[str, str], others: Mapping[str, str]) -> bool:
    """What a device that neither has would be like makes no difference."""
    absent = [key_path(key)[:2] for key, text in values.items() if is_size(key_path(key)) and as_number(text) == 0]
    return all(
        text == others[key] or as_number(text) == as_number(others[key]) is not None
        for key, text in values.items()
        if is_size(key_path(key)) or key_path(key)[:2] not in absent
    )


@dataclass(frozen=True)
class Variant:
    # As typed, by key.
    values: Mapping[str, str]
    # Whatever else follows from them, in the form that `--set` takes.
    follows: list[str]
    # With the plants at the size at which they were measured.
    as_measured: Site
    site: Site
    # By plant: its new size as a share of that.
    plant_factors: Mapping[str, float]
    # The stores and plants that it does without.
    absent: list[Path]

    def amount(self, path: Path) -> Any:
        return 0.0 if path[:2] in self.absent else value_at(self.site, path)

    def with_series(self, series: Mapping[str, Readings]) -> tuple[Site, dict[str, Readings]]:
        """A load that is a sum with a plant's meter must be worked out before the plant is resized."""
        plain, own = without_sums(self.as_measured, series)
        for name, factor in self.plant_factors.items():
            for meter in _series_of(self.as_measured, name) & own.keys():
                own[meter] = replace(own[meter], value=factor * own[meter].value)
        return self.site.model_copy(update={"series": plain.series}), own


def make_variant(load: Callable[[Sequence[str]], Site], values: Mapping[str, str], filed: Site) -> Variant:
    """`load` gives the site `filed` with some more keys set."""
    paths = {key: key_path(key) for key in values}
    sizes = {key: _size(filed, key, paths[key], values[key]) for key in values if is_size(paths[key])}
    absent = [paths[key][:2] for key, size in sizes.items() if not size]
    others = [
        f"{key}={text}"
        for key, text in values.items()
        if key not in sizes and text != AS_FILED and paths[key][:2] not in absent
    ]
    as_measured = load(others)
    resized, follows, plant_factors = [], [], {}
    for key, size in sizes.items():
        table, name, _ = paths[key]
        filed_size = value_at(filed, paths[key])
        factor = size / filed_size if filed_size else 1.0
        resized += [f"{key}={size!r}"] * bool(size)
        if table == "renewable":
            _require_own_series(as_measured, name)
            plant_factors[name] = factor
            follows += _scaled(filed, (table, name), ["forecast"], factor, set(paths.values()))
        elif size:
            follows += _scaled(filed, (table, name), _LEVEL_KEYS, factor, set(paths.values()))
            # Energy that it started with would count as a saving, and for every span of the year again.
            store = filed.store[name]
            follows += [rewritten(f"store.{name}.initial_kwh", store.min_kwh, factor.__mul__)] * bool(store.initial_kwh)
            if store.initial_kwh and store.end_kwh is None:
                follows.append(rewritten(f"store.{name}.end_kwh", store.initial_kwh, factor.__mul__))
    site = load([*follows, *others, *resized])
    for table, name in absent:
        site = _without_store(site, name) if table == "store" else site
    return Variant(values, follows, as_measured, site, plant_factors, absent)


def _size(site: Site, key: str, path: Path, text: str) -> float:
    if value_at(site, path) is None:
        raise InputError(f"{key}: the site file has no [{path[0]}.{path[1]}]. Describe it there first, at any size.")
    size = as_number(text)
    if size is None or not 0 <= size < float("inf"):
        raise InputError(f"{key}={text}: is not a size. Give a number from 0 up, without its unit.")
    return size


def _scaled(site: Site, device: Path, keys: Sequence[str], factor: float, varied: set[Path]) -> list[str]:
    found = {key: value_at(site, (*device, key)) for key in keys if (*device, key) not in varied and factor != 1}
    return [
        rewritten(".".join((*device, key)), value, factor.__mul__)
        for key, value in found.items()
        if value and not isinstance(value, str)
    ]


def _series_of(site: Site, name: str) -> set[str]:
    plant = site.renewable[name]
    return {*series_in(plant.forecast or 0.0), *filter(None, [plant.measured])}


def _require_own_series(site: Site, name: str) -> None:
    for series in sorted(_series_of(site, name)):
        for key in site.catalogue.series[series].keys:
            if not key.startswith((f"renewable.{name}.", "series.")):
                raise InputError(
                    f'renewable.{name}: its series "{series}" grows with it, but {key} reads it too. '
                    "Give the plant a copy of that column under another name."
                )


def _without_store(site: Site, name: str) -> Site:
    inverters = {
        own: inverter.model_copy(update={"store": None}) if inverter.store == name else inverter
        for own, inverter in site.inverter.items()
        if inverter.store != name or inverter.renewables
    }
    stores = {own: store for own, store in site.store.items() if own != name}
    series = {own: table for own, table in site.series.items() if own != site.store[name].measured}
    return site.model_copy(update={"store": stores, "inverter": inverters, "series": series, "follow": None})
