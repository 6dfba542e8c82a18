"""How an uncertain quantity may go on from now: past days' forecast errors, moved by the latest ones.

Errors are taken relative to what the time of day can bring, so that noon's does not light up the night.
How long the latest errors last is learnt by regression, for each lead time. The past days most like today
then lend what the regression could not explain.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from parkgrid.models.arrays import Floats, Integers

PAST_DAYS = 42
PATHS = 24
USUAL_HALF_LIFE_H = 3.0
# The weight of that half-life against the site's own history.
_PRIOR_DAYS = 1.0
_MEMORIES_H = (0.0, 3.0, 24.0)
_ENVELOPE_DAYS = 14
# Below this share of its highest, a time of day says little about the sky.
_DIM = 0.1
_AGE_DAYS = 20.0
_UNLIKE = 2.0
_LEARNING_ORIGINS = 700
_HIGH_SHARE, _FIRM_QUANTILE, _FEWEST_FALLS = 0.2, 0.005, 50


@dataclass(frozen=True)
class Track:
    """Arrays (days, times of day) that end with the days to come. NaN is what is not known."""

    measured_kw: Floats
    forecast_kw: Floats
    is_rest_day: Floats
    # Infinite for a demand.
    capacity_kw: float


def future_paths(
    track: Track, places: Integers, count: int, half_life_h: float | None, shared: dict[bool, Integers] | None = None
) -> Floats:
    """(count, steps), equally likely, for these places in the flattened days. Fewer where history is short.

    Plants that are given the same `shared` all take the like days of the first that follows the sun, or does not.
    """
    slots, first = track.measured_kw.shape[1], int(places[0])
    per_hour, leads = slots / 24, places - first
    centre_kw, scale_kw, is_daily = _centre_and_scale(track)
    floor_kw = _DIM * scale_kw.max() * is_daily + 1e-9
    errors = (track.measured_kw.ravel() - centre_kw) * scale_kw / (scale_kw**2 + floor_kw**2)
    errors[first:] = np.nan
    trust = np.where(np.isnan(errors), 0, scale_kw**2 / (scale_kw**2 + floor_kw**2))
    is_known, errors = ~np.isnan(errors), np.nan_to_num(errors)
    signs = _signs(errors[:first], trust[:first], is_known[:first], per_hour, half_life_h or USUAL_HALF_LIFE_H)
    span = int(leads.max()) + 1
    fading = 0.5 ** ((np.arange(span) + 1) / per_hour / (half_life_h or USUAL_HALF_LIFE_H))
    weights = np.outer(np.arange(len(_MEMORIES_H)) == 0, fading)
    if half_life_h is None:
        # Today's errors must not vouch for their own persistence.
        is_earlier = np.arange(len(errors)) < first - first % slots
        weights = _learnt(weights, signs[: first - first % slots], errors * is_earlier, trust * is_earlier, slots)
    is_any_time = np.isfinite(track.capacity_kw) and not is_daily
    origins = _like_origins(track, signs, is_known, span, count, is_any_time, int(per_hour))
    if shared is not None:
        origins = shared.setdefault(bool(is_any_time), origins)
    unexplained = errors[origins[:, np.newaxis] + leads] - (signs[origins] @ weights)[:, leads]
    unexplained *= is_known[origins[:, np.newaxis] + leads]
    relative = (signs[first] @ weights)[leads] + (unexplained if len(origins) else np.zeros((1, len(leads))))
    paths_kw = centre_kw[places] + relative * scale_kw[places]
    # A turbine at rest draws a little, and the meter pays for that.
    least_kw = np.nanmin(track.measured_kw, initial=0)
    most_kw = np.maximum(1.1 * scale_kw[places], centre_kw[places]) if is_daily else np.inf
    return np.clip(paths_kw, least_kw, np.minimum(most_kw, track.capacity_kw))


def firm_share(track: Track, steps: int) -> float:
    """How much of a plant's output is nearly always still there that many steps later.

    Paths are too few to show a cloud or a storm cut-out, and a single one sets the month's peak.
    """
    _, scale_kw, is_daily = _centre_and_scale(track)
    measured_kw = track.measured_kw.ravel()
    is_high = measured_kw > _HIGH_SHARE * np.nanmax(measured_kw, initial=0)
    if is_daily:
        is_high &= np.roll(scale_kw, -steps) > _HIGH_SHARE * scale_kw.max()
    relative = measured_kw / np.maximum(scale_kw, 1e-9)
    starts = np.flatnonzero(is_high[:-steps] & ~np.isnan(measured_kw[steps:]))
    if len(starts) < _FEWEST_FALLS:
        return 0.0
    return float(np.clip(np.quantile(relative[starts + steps] / relative[starts], _FIRM_QUANTILE), 0, 1))


def _centre_and_scale(track: Track) -> tuple[Floats, Floats, bool]:
    """Where there is no forecast, what is usual for such a day stands in."""
    measured_kw, is_seen, is_demand = (
        track.measured_kw,
        ~np.isnan(track.measured_kw),
        not np.isfinite(track.capacity_kw),
    )
    days = np.arange(len(measured_kw))
    weights = 0.5 ** (np.abs(days[:, np.newaxis] - days) / _AGE_DAYS)
    if is_demand:
        weights *= np.where(track.is_rest_day[:, np.newaxis] == track.is_rest_day, 1, 1e-3)
    totals = weights @ is_seen
    usual_kw = np.where(totals > 0, weights @ np.nan_to_num(measured_kw) / np.maximum(totals, 1e-30), np.nan)
    centre_kw = np.where(np.isnan(track.forecast_kw), usual_kw, track.forecast_kw)
    if is_demand:
        size_kw = np.abs(np.nan_to_num(centre_kw))
        return centre_kw.ravel(), (size_kw + 0.5 * size_kw.mean() + 1e-9).ravel(), False
    highest_kw = np.nan_to_num(np.fmax(measured_kw, centre_kw))
    if highest_kw.max(axis=0).min() >= _DIM * highest_kw.max():
        return centre_kw.ravel(), np.ones(centre_kw.size), False
    padded_kw = np.pad(highest_kw, [(_ENVELOPE_DAYS, _ENVELOPE_DAYS), (0, 0)])
    envelope_kw = sliding_window_view(padded_kw, 2 * _ENVELOPE_DAYS + 1, axis=0).max(axis=2)
    return centre_kw.ravel(), envelope_kw.ravel(), True


def _signs(errors: Floats, trust: Floats, is_known: Floats, per_hour: float, half_life_h: float) -> Floats:
    """For each origin up to now: the latest error, and the means over longer memories before it."""
    steps = np.arange(len(errors) + 1)
    latest = np.maximum.accumulate(np.append(0, np.where(is_known, steps[1:], 0)))
    columns = [np.append(0, errors)[latest] * 0.5 ** ((steps - latest) / per_hour / half_life_h)]
    sums, counts = np.append(0, np.cumsum(errors)), np.append(0, np.cumsum(trust))
    for memory_h in _MEMORIES_H[1:]:
        before = np.maximum(steps - round(memory_h * per_hour), 0)
        columns.append((sums - sums[before]) / (counts - counts[before] + 0.1 * memory_h * per_hour))
    return np.column_stack(columns)


def _learnt(prior: Floats, signs: Floats, errors: Floats, trust: Floats, slots: int) -> Floats:
    """Ridge regression of each lead's error on the signs, drawn towards the prior."""
    now, span = len(signs), prior.shape[1]
    origins = np.arange(now)[:: max(1, now // _LEARNING_ORIGINS) | 1]
    seen, later = signs[origins], origins[:, np.newaxis] + np.arange(span)
    products = seen[:, :, np.newaxis] * seen[:, np.newaxis]
    squares = (trust[later].T @ products.reshape(len(origins), -1)).reshape(span, *products.shape[1:])
    ridge = np.diag((seen**2).sum(axis=0) * _PRIOR_DAYS * slots / max(now, 1) + 1e-9)
    targets = errors[later].T @ seen + prior.T @ ridge
    return np.linalg.solve(squares + ridge, targets[..., np.newaxis])[..., 0].T


def _like_origins(
    track: Track, signs: Floats, is_known: Floats, span: int, count: int, is_any_time: bool, per_hour: int
) -> Integers:
    """Past moments that were most like now, and whose following hours were measured."""
    now, slots = len(signs) - 1, track.measured_kw.shape[1]
    origins = np.arange(now - slots, -1, -(6 * per_hour if is_any_time else slots))
    counts = np.append(0, np.cumsum(is_known))
    origins = origins[counts[origins + min(span, slots)] - counts[origins] >= 0.75 * min(span, slots)]
    if not len(origins):
        return origins
    spread = signs[origins].std(axis=0) + 1e-9
    distances = (np.abs(signs[origins] - signs[now]) / spread)[:, :2].mean(axis=1)
    distances += (now - origins) / slots / _AGE_DAYS
    if not np.isfinite(track.capacity_kw):
        distances += _UNLIKE * (track.is_rest_day[origins // slots] != track.is_rest_day[now // slots])
    chosen = origins[np.argsort(distances, kind="stable")[:count]]
    return np.sort(chosen)
