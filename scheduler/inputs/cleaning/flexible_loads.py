"""Flexible loads within a demand's meter. They are planned by themselves, so they must not be forecast with it."""

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.scheduler.inputs.cleaning.own_actions import instructed, is_read_at_the_connection
from parkgrid.scheduler.inputs.values import read_means
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site

# Two meters may disagree by this share of the load's highest power, and in a few steps by more.
_METER_SHARE = 0.05
_FEW_STEPS = 3


def loads_within(site: Site, carrier: str) -> list[str]:
    """The flexible loads that the carrier's measured demand includes."""
    meter = site.demand[carrier].measured if carrier in site.demand else None
    if meter is None:
        return []
    names = []
    for name, load in site.flexible.items():
        if load.measured:
            is_usual = _factor(site, meter, load.measured) >= 0
        else:
            is_usual = is_read_at_the_connection(site, meter) and not site.is_uncontrolled(meter)
        if (load.carrier or site.grid.carrier) == carrier and (is_usual if load.in_demand is None else load.in_demand):
            names.append(name)
    return names


def _factor(site: Site, series: str, term: str) -> float:
    """With which a series holds a term, through any sums between. A negative one has taken it out already."""
    if series == term:
        return 1.0
    return sum(factor * _factor(site, inner, term) for inner, factor in site.sums.get(series, {}).items())


def flexible_intake_kw(site: Site, raw: History, clean: History, carrier: str, edges: Integers) -> Floats:
    """What those loads drew: by their meters, else as instructed, else nothing."""
    total_kw = np.zeros(len(edges) - 1)
    for name in loads_within(site, carrier):
        meter = site.flexible[name].measured
        power_kw = read_means(clean, meter, edges) if meter else np.full(len(total_kw), np.nan)
        if np.isnan(power_kw).any():
            power_kw = np.where(np.isnan(power_kw), instructed(site, raw, (name, "power"), edges), power_kw)
        total_kw += np.nan_to_num(power_kw)
    return total_kw


def nesting_doubts(site: Site, clean: History, edges: Integers) -> list[str]:
    """About loads that read more than the demand which is taken to include them."""
    doubts = []
    for carrier, demand in site.demand.items():
        for name in loads_within(site, carrier):
            load, meter = site.flexible[name], str(demand.measured)
            if load.measured and load.in_demand is None and not is_read_at_the_connection(site, meter):
                whole_kw = read_means(clean, meter, edges)
                count = (read_means(clean, load.measured, edges) > whole_kw + _METER_SHARE * load.max_kw).sum()
                if count > _FEW_STEPS and not (whole_kw < 0).any():
                    doubts.append(
                        f'"{load.measured}" is taken out of "{meter}" before that is forecast, but reads more than it '
                        f"in {count} steps. If they are separate circuits, set flexible.{name}.in_demand = false."
                    )
    return doubts
