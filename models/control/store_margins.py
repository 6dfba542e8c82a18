"""What a plan for restricted stores must know beyond the forecast: the span of the weather and of the load."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.store_outlook import needs_spans, with_ends_for_targets
from parkgrid.models.park.model import ParkModel
from parkgrid.models.uncertainty.fit import Uncertainty


def with_store_margins(model: ParkModel, uncertainty: Uncertainty, scenarios: Sequence[Floats]) -> ParkModel:
    """The lowest values are those of the window's days. The highest are the set's, as the certificate rests on them."""
    park, context = model.park, model.context
    if not needs_spans(park):
        return model
    if model.exposures and (uncertainty.kind != "forecast" or scenarios):
        low_kw = uncertainty.in_kw([day.low for day in uncertainty.days])
        high_kw = uncertainty.in_kw([day.high for day in uncertainty.days])
        high_kw = np.max([high_kw.ravel(), *scenarios], axis=0).reshape(high_kw.shape)
        if uncertainty.has_enough_history and uncertainty.kind != "forecast":
            low_kw = uncertainty.replays().min(axis=0).reshape(low_kw.shape)
        spans_kw = {
            exposure.key: np.array([np.minimum(low, exposure.forecast_kw), np.maximum(high, exposure.forecast_kw)])
            for exposure, low, high in zip(model.exposures, low_kw, high_kw, strict=True)
        }
        context = replace(context, conditions=replace(context.conditions, spans_kw=spans_kw))
    return ParkModel(park, replace(context, conditions=with_ends_for_targets(park, context)))
