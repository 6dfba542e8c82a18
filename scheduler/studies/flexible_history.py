"""A study runs the flexible loads itself, so what they once drew is taken out of the demands' history."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parkgrid.scheduler.inputs.cleaning.flexible_loads import loads_within
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site


def with_nesting_stated(site: Site) -> Site:
    """For a site that is about to lose the sums which say whether a demand includes a load."""
    within = {name for carrier in site.demand for name in loads_within(site, carrier)}
    loads = {name: load.model_copy(update={"in_demand": name in within}) for name, load in site.flexible.items()}
    return site.model_copy(update={"flexible": loads})


def without_flexible_draws(site: Site, series: Mapping[str, Readings]) -> tuple[Site, dict[str, Readings]]:
    clean, firm = CleanHistory(site, MemoryHistory(series)), dict(series)
    for carrier, demand in site.demand.items():
        for name in loads_within(site, carrier):
            whole, meter = firm.get(str(demand.measured)), site.flexible[name].measured
            if meter and whole is not None and len(whole):
                whole = whole.visible()
                edges = np.union1d(whole.start_s, whole.end_s)
                drawn_kw = np.nan_to_num(clean.readings(meter, int(edges[0]), int(edges[-1])).step_means(edges))
                firm[str(demand.measured)] = replace(
                    whole, value=whole.value - drawn_kw[np.searchsorted(edges, whole.start_s)]
                )
    loads = {name: load.model_copy(update={"in_demand": False}) for name, load in site.flexible.items()}
    return site.model_copy(update={"flexible": loads}), firm
