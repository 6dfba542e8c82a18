"""Powers and levels that do not fit the equipment that they belong to."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Flags
from parkgrid.models.profiles import Profile
from parkgrid.scheduler.jobs.checking.figures import DailySizes, Figures, rewritten, shown, typed_sizes
from parkgrid.scheduler.jobs.checking.size_units import UNLIMITED
from parkgrid.scheduler.site.schema import Site

# A shortage may be real, but not at this many times all that the site can deliver.
_MOST_MULTIPLE = 10.0
# What fits its limit and is given in MW stays below a thousandth of it.
_LEAST_SHARE = 1 / 800
# A connection this many times smaller than its load is in MW, whatever else supplies the load.
_LOAD_OVER_CONNECTION = 50.0


@dataclass(frozen=True)
class _Limit:
    """What a power or a level is held against."""

    key: str
    value: float
    # With all else that can deliver the carrier.
    reach: float
    unit: str = "W"

    def __str__(self) -> str:
        return f"{self.key} = {shown(self.value)}"

    def cure(self, factor: float) -> str:
        return rewritten(self.key, self.value, factor.__mul__)


def meter_doubts(figures: Figures, doubted_keys: Collection[str]) -> Iterator[str]:
    """A key that is doubted already explains its meters."""
    named: set[str] = set()
    for key, profile, limit in _limited(figures.site):
        if limit.key in doubted_keys or not 0 < limit.reach < UNLIMITED:
            continue
        yield from _typed_doubts(key, profile, limit)
        series = list(figures.series_of(profile))
        is_whole_small = figures.top_of(profile) < _LEAST_SHARE * limit.value
        for name, factor, sizes in series:
            doubt = _too_large(figures, name, factor, sizes, limit)
            if not doubt and (len(series) == 1 or is_whole_small):
                if limit.unit == "Wh":
                    doubt = _level_doubt(figures, name, factor, sizes, limit)
                # A unit that stands by all month shows next to nothing, and rightly so.
                elif not key.startswith(("converter.", "flexible.")):
                    doubt = _too_small(figures, name, factor, sizes, limit, is_steady=key.startswith("demand."))
            # A term of several sums is named once.
            if doubt and name not in named:
                named.add(name)
                yield doubt


def _limited(site: Site) -> Iterator[tuple[str, Profile, _Limit]]:
    tables = {f"demand.{carrier}": _supply_of(site, carrier) for carrier in site.demand}
    side = "import_max_kw" if site.grid.most_import_kw >= site.grid.most_export_kw else "export_max_kw"
    for table, key, value in (
        ("grid", side, max(site.grid.most_import_kw, site.grid.most_export_kw)),
        *((f"renewable.{name}", "capacity_kw", plant.capacity_kw) for name, plant in site.renewable.items()),
        *((f"converter.{name}", "max_kw", unit.max_kw) for name, unit in site.converter.items()),
        *((f"flexible.{name}", "max_kw", load.max_kw) for name, load in site.flexible.items()),
        *((f"store.{name}", "capacity_kwh", store.capacity_kwh) for name, store in site.store.items()),
    ):
        tables[table] = _Limit(f"{table}.{key}", value, value, "Wh" if key.endswith("_kwh") else "W")
    for key, profile, _ in site.profiles():
        table, _dot, own_key = key.rpartition(".")
        if table in tables and own_key in ("kw", "measured", "forecast"):
            yield key, profile, tables[table]


def _supply_of(site: Site, carrier: str) -> _Limit:
    """Named after the connection, or else after the largest of what delivers the carrier."""
    # Each key's value, and the kW of the carrier for one of its own.
    givers: dict[str, tuple[float, float]] = {}
    for name, unit in site.converter.items():
        if carrier in unit.products:
            most_kw = unit.most_output_kw(carrier, lambda factor: max(typed_sizes(factor), default=1.0))
            givers[f"converter.{name}.max_kw"] = unit.max_kw, most_kw / (unit.max_kw or 1)
    for name, plant in site.renewable.items():
        if (plant.carrier or site.grid.carrier) == carrier:
            givers[f"renewable.{name}.capacity_kw"] = plant.capacity_kw, 1.0
    for name, store in site.store.items():
        if store.outlet == carrier:
            key = "max_kw" if store.discharge_max_kw is None else "discharge_max_kw"
            givers[f"store.{name}.{key}"] = getattr(store, key), 1.0
    if supply := site.supply.get(carrier):
        givers[f"supply.{carrier}.max_kw"] = np.inf if supply.max_kw is None else supply.max_kw, 1.0
    main = max(givers, key=givers.__getitem__, default="")
    if carrier == site.grid.carrier and site.grid.most_import_kw:
        main = "grid.import_max_kw"
        givers[main] = site.grid.most_import_kw, 1.0
    return _Limit(main, givers.get(main, (0.0, 0.0))[0], sum(value * factor for value, factor in givers.values()))


def _typed_doubts(key: str, profile: Profile, limit: _Limit) -> Iterator[str]:
    highest = max(typed_sizes(profile), default=0)
    is_alone = not isinstance(profile, dict) or "series" not in profile
    for is_odd, unit, other_unit, factor in (
        (highest > _MOST_MULTIPLE * limit.reach, "W", "MW", 1e-3),
        (is_alone and 0 < highest < _LEAST_SHARE * limit.value, "MW", "W", 1e3),
    ):
        if is_odd:
            yield (
                f"{key} has {shown(highest)} kW against {limit}, so it is likely in {unit}. "
                f"If so, write {rewritten(key, profile, factor.__mul__)}. "
                f"If the limit is in {other_unit} instead, write {limit.cure(1 / factor)}."
            )


def _too_large(figures: Figures, name: str, factor: float, sizes: DailySizes, limit: _Limit) -> str | None:
    usual, is_odd = factor * sizes.usual, factor * sizes.usual > _MOST_MULTIPLE * limit.reach
    if not is_odd.any():
        if limit.key == "grid.import_max_kw" and np.median(usual) > _LOAD_OVER_CONNECTION * limit.value:
            return (
                f'{limit} is far below series "{name}", which is about {shown(float(np.median(usual)))} kW, so it is '
                f"likely in MW. If so, write {limit.cure(1e3)}."
            )
        return None
    size = shown(float(np.median(usual[is_odd])))
    opening = f'Series "{name}"{sizes.when(is_odd)} is about {size} k{limit.unit} against {limit}'
    if sizes.only_rises and limit.unit == "W":
        cure = f"import it again with --counter-for {name}{figures.import_flags}"
        return f"{opening} and never falls, so it is likely an energy counter. If so, {cure}."
    instead = f" If the limit is in M{limit.unit} instead, write {limit.cure(1e3)}." * bool(is_odd.all())
    cure = _cure(figures, name, factor, limit.unit, is_odd)
    return f"{opening}, so it is likely in {limit.unit}. If so, {cure}.{instead}"


def _too_small(
    figures: Figures, name: str, factor: float, sizes: DailySizes, limit: _Limit, is_steady: bool
) -> str | None:
    highest = factor * sizes.highest
    is_odd, instead = highest < _LEAST_SHARE * limit.value, ""
    if factor * sizes.top < _LEAST_SHARE * limit.value:
        instead = f" If the limit is in W instead, write {limit.cure(1e-3)}."
    else:
        # A dark or idle day is small too, but hardly by a factor of just 1,000.
        is_odd &= is_steady & (np.abs(np.log2(1000 * highest / np.median(highest[~is_odd]))) < 1)
    if not is_odd.any():
        return None
    return (
        f'Series "{name}"{sizes.when(is_odd)} reaches only {shown(highest[is_odd].max())} kW against {limit}, '
        f"so it is likely in MW. If so, {_cure(figures, name, factor, 'MW', is_odd)}.{instead}"
    )


def _cure(figures: Figures, name: str, factor: float, unit: str, is_odd: Flags) -> str:
    # A factor this far from 1 was put there to convert a unit, and the series has been converted since.
    if (factor >= 100 and unit == "W") or (factor <= 0.01 and unit == "MW"):
        return f"it is converted twice: take the 1,000 out of its factor of {factor:g}"
    return figures.unit_cure(name, unit, is_odd)


def _level_doubt(figures: Figures, name: str, factor: float, sizes: DailySizes, limit: _Limit) -> str | None:
    top = factor * sizes.top
    opening = f'Series "{name}" reaches {shown(top)} kWh against {limit}, so it is likely'
    if top < _LEAST_SHARE * limit.value or (top <= 1 and limit.value > 5):
        choices = [("in MWh", "MWh")] * (top < _LEAST_SHARE * limit.value) + [("a share of 1", "ratio")] * (top <= 1)
        cures = " ".join(f"If it is {words}, {figures.unit_cure(name, unit)}." for words, unit in choices)
        return f"{opening} {' or '.join(words for words, _ in choices)}. {cures}"
    # In kWh, a store would rise above 100 if it could, and could not rise above its capacity.
    is_held_down = (top >= 80 and limit.value > 1.25 * top) or (top >= 10 and limit.value >= 400)
    is_off_capacity = top > 1.1 * limit.value or (top >= 99.5 and limit.value > 105)
    if factor == 1 and top <= 100.5 and (is_held_down or is_off_capacity):
        return f"{opening} in per cent (%). If so, {figures.unit_cure(name, '%')}."
    return None
