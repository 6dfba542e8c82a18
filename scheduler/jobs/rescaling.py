"""What follows when a series is stored again in another unit."""

import numpy as np

from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.series import Written, delete_readings_from, read_readings
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.site.series import terms_of

# The least slip of a unit is a half-hour's kWh taken for kW.
_LEAST_FACTOR = 1.9
# A correction of less is that of a few bad readings, and the forecasts of the time stay on record.
_LEAST_SECONDS = 2 * 86400


def withdraw_misled_forecasts(
    connection: Transaction, site: Site, name: str, readings: Readings, written: Written
) -> None:
    """Forecasts that were issued in the wrong unit would stay in the window for months, as errors of a thousandfold.

    Without them, each day's forecast is made again from the corrected readings. To be called after the write.
    """
    if not written.corrected:
        return
    forecasts = [
        forecast
        for forecast, plant in site.baselines.items()
        if name in (plant.measured, *(term for _, term in terms_of(site.series, str(plant.measured))))
    ]
    if not forecasts:
        return
    stored = read_readings(connection, site.name, name, int(readings.start_s.min()), int(readings.end_s.max()))
    count = written.new + written.corrected
    before, fresh = stored[:-count].visible(), stored[-count:]
    rows = np.maximum(np.searchsorted(before.start_s, fresh.start_s, side="right") - 1, 0)
    old = before[rows]
    is_pair = (old.start_s <= fresh.start_s) & (fresh.start_s < old.end_s) & (old.value != 0) & (fresh.value != 0)
    factors = np.abs(old.value[is_pair] / fresh.value[is_pair])
    rescaled = fresh[is_pair][np.maximum(factors, 1 / factors) >= _LEAST_FACTOR]
    if (rescaled.end_s - rescaled.start_s).sum() >= _LEAST_SECONDS:
        for forecast in forecasts:
            delete_readings_from(connection, site.name, forecast, int(rescaled.start_s.min()))
