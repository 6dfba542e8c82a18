"""Past errors, restated as they would be under the planned day's forecast.

Three things make raw errors a poor guide. A plant or its season changes size. The forecast's bias
drifts. And an error's size and skew depend on the forecast's level: near nothing it can only be
upwards. So each value is put in terms of the size of its day, the bias of its time is taken out, and
what is left is replaced by the error of the same rank at the planned level. Ranks keep how errors
go together across hours and plants.
"""

import numpy as np

from parkgrid.models.arrays import Floats

# The bias follows a change with this half-life, in days.
_BIAS_HALF_LIFE = 10.0
# The size is the highest forecast within this many days.
_SIZE_DAYS = 10
_LEVELS = 9
# The share of all values that counts as being near a level.
_NEAR = 0.25
# Below this share of its peak, a time of day is night or dawn, and its errors stay as they are.
_DARK = 0.02


def conditional_errors(measured: Floats, forecast: Floats, planned: Floats) -> Floats:
    """`measured` and `forecast` are (days, times of day, plants), oldest first; `planned` is one such day."""
    if len(measured) < 2:
        return measured - forecast
    plants = [
        _one_plant(measured[..., plant], forecast[..., plant], planned[:, plant]) for plant in range(measured.shape[2])
    ]
    return np.stack(plants, axis=2) if plants else measured - forecast


def _sizes(forecast: Floats) -> Floats:
    """For each day and time of day: what a high forecast was around then."""
    is_daily = forecast.max(axis=0).min() < _DARK * forecast.max()
    if not is_daily:
        return np.full(forecast.shape, forecast.max())
    return np.array(
        [forecast[max(day - _SIZE_DAYS, 0) : day + _SIZE_DAYS + 1].max(axis=0) for day in range(len(forecast))]
    )


def _one_plant(measured: Floats, forecast: Floats, planned: Floats) -> Floats:
    days, errors = len(measured), measured - forecast
    forecasts = np.maximum(np.vstack([forecast, planned]), 0)
    sizes = _sizes(forecasts)
    is_lit = sizes > _DARK * forecasts.max()
    if is_lit[:-1].sum() < 2 * _LEVELS:
        return errors
    sizes = np.where(is_lit, sizes, 1)
    levels = forecasts / sizes

    # The planned day lies two days after the window's last.
    times = np.append(np.arange(days), days + 1)
    closeness = 0.5 ** (np.abs(times[:, np.newaxis] - times[:-1]) / _BIAS_HALF_LIFE)
    # A day must not explain its own error, since the planned day cannot either.
    closeness[np.abs(times[:, np.newaxis] - times[:-1]) < 2] = 1e-9
    gains = (closeness @ measured.sum(axis=1) + 1e-9) / (closeness @ forecasts[:-1].sum(axis=1) + 1e-9)
    gains = np.clip(gains, 0.05, 20)[:, np.newaxis]
    residuals = (measured / gains[:-1] - forecasts[:-1]) / sizes[:-1]

    known_levels, known = levels[:-1][is_lit[:-1]], residuals[is_lit[:-1]]
    knots = np.unique(np.quantile(known_levels, np.linspace(0, 1, _LEVELS)))
    samples = [
        np.sort(known[np.abs(known_levels - knot) <= np.quantile(np.abs(known_levels - knot), _NEAR)]) for knot in knots
    ]
    ranks, restated = np.zeros(residuals.shape), np.zeros(residuals.shape)
    for index, sample in enumerate(samples):
        rank = (np.searchsorted(sample, residuals) + np.searchsorted(sample, residuals, side="right")) / (
            2 * len(sample)
        )
        ranks += np.interp(levels[:-1], knots, np.arange(len(knots)) == index) * rank
    for index, sample in enumerate(samples):
        restated += np.interp(levels[-1], knots, np.arange(len(knots)) == index) * np.interp(
            ranks, (np.arange(len(sample)) + 0.5) / len(sample), sample
        )
    outcomes = gains[-1] * (forecasts[-1] + restated * sizes[-1])
    return np.where(
        is_lit[-1] & is_lit[:-1],
        outcomes - planned,
        np.where(is_lit[-1], (gains[-1] - 1) * forecasts[-1], errors * ~is_lit[:-1]),
    )
