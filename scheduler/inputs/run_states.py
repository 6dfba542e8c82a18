"""Whether a unit ran, from its meter and its status."""

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.kinds.converter import Converter
from parkgrid.scheduler.inputs.cleaning.history import cleaned
from parkgrid.scheduler.inputs.values import series_values
from parkgrid.scheduler.series.findings import Reason
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site


def metered_run(site: Site, history: History, unit: Converter, edges: Integers) -> tuple[Floats, Floats]:
    """Its input, and 1 where it ran or 0 where not. Each is NaN where nothing says. The status has the last word."""
    input_kw, on = np.full((2, len(edges) - 1), np.nan)
    if unit.measured:
        input_kw = series_values(site, history, unit.measured, edges)[0]
        on = np.where(np.isnan(input_kw), np.nan, input_kw > unit.idle_kw)
    if unit.status:
        status = series_values(site, history, unit.status, edges)[0]
        on = np.where(np.isnan(status), on, status >= 0.5)
    if unit.measured and unit.is_switched:
        # A little is read whenever it rests, which is not worth a word.
        is_idle = (on == 0) & (input_kw > unit.standby_kw)
        cleaned(site, history).note_steps(unit.measured, Reason.IDLE, edges, is_idle, input_kw, on)
    return input_kw, on
