"""The light model: what is usual for the day, moved by signs of how things differ now.

Their weights are refitted for every day, so a demand learns how it follows the weather, wind how fast a lull
fades, and PV how long clouds stay. It works from the first day, and needs nothing but NumPy.
"""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.scheduler.forecast.daily import Daily
from parkgrid.scheduler.forecast.gappy import earlier, mean, median, ratio, shifted, smoothed, zero_filled
from parkgrid.scheduler.forecast.usual import Departures, UsualDays

_TRAINING_DAYS = 90
_RECENT_HOURS = 2
_FADING_HOURS = 12
# How many days of evidence the belief in a weight is worth.
_PRIOR_DAYS = 20
_DRIVER_PRIOR_DAYS = 3
# A day that departs from the usual by more than this many times what most do has less say.
_WILD_FACTOR = 3
_SMOOTHED_NOISES = 2
LEAST_DRIVER_DAYS = 3
# Keeps a driver's relative change in bounds at dawn, as a share of its mean.
_LEAST_USUAL_SHARE = 0.1


@dataclass(frozen=True)
class _Sign:
    values: Floats
    # The weight that is believed before there is history.
    prior: float = 0.0
    prior_days: int = _PRIOR_DAYS
    # On which days it counts.
    is_used: Flags | bool = True


def light_forecast_kw(daily: Daily, first_row: int) -> Floats:
    """For the days from `first_row`. NaN where the last four weeks hold nothing for the time of day."""
    rows = np.arange(max(first_row - _TRAINING_DAYS - 1, 0), len(daily))
    usual = UsualDays(daily, rows)
    own = usual.departures()
    usual_kw = zero_filled(own.usual)
    shape = usual_kw / np.maximum(np.abs(usual_kw).mean(axis=1, keepdims=True), 1e-9)
    target_kw = np.where(daily.is_ordinary[rows, np.newaxis], daily.measured_kw[rows] - own.usual, np.nan)

    signs = _own_signs(daily, usual, own, shape, target_kw)
    for index, has_driver in enumerate(daily.has_driver[rows].T):
        driver = daily.drivers[..., index]
        lessons = driver_lessons(has_driver & ~np.isnan(target_kw).all(axis=1))
        is_used = has_driver & (lessons >= LEAST_DRIVER_DAYS)
        signs += [
            _Sign(values * has_driver[:, np.newaxis], prior_days=_DRIVER_PRIOR_DAYS, is_used=is_used)
            for values in _driver_signs(driver[rows], usual.departures(driver), shape)
        ]
    return np.asarray(own.usual + _regressed_kw(signs, target_kw))[first_row - rows[0] :]


def driver_lessons(is_lesson: Flags) -> Floats:
    """For each day: from how many days a driver's effect is learnt."""
    return np.asarray(np.nansum(earlier(is_lesson, _TRAINING_DAYS, gap=1), axis=1))


def _own_signs(daily: Daily, usual: UsualDays, own: Departures, shape: Floats, target_kw: Floats) -> list[_Sign]:
    slots, usual_kw = daily.slots, zero_filled(own.usual)
    recent_slots = (daily.issue_slot - 1 - np.arange(_RECENT_HOURS * slots // 24)) % slots
    fading = np.exp(-(slots - daily.issue_slot + np.arange(slots)) * 24 / slots / _FADING_HOURS)
    last_hours_kw = own.latest[:, recent_slots].mean(axis=1, keepdims=True) * shape
    fading_kw = last_hours_kw * fading
    last_day_kw = own.latest.mean(axis=1, keepdims=True) * shape
    alike_kw = smoothed(own.alike, slots // 48)
    smoother_kw = (smoothed(usual_kw, max(slots // 48, 1)) - usual_kw) * (usual_kw != 0)
    if daily.is_demand:
        # Smoothing is for noise. A shift that starts sharp every day must stay so.
        noise_kw = zero_filled(median(earlier(np.sqrt(mean(target_kw**2)), _TRAINING_DAYS, gap=1)))[:, np.newaxis]
        smoother_kw = np.clip(smoother_kw, -_SMOOTHED_NOISES * noise_kw, _SMOOTHED_NOISES * noise_kw)
        priors = [(own.weekday, 0.4), (own.all_days, 0), (own.week, 0.2), (own.latest, 0.1), (alike_kw, 0.3)]
        priors += [(fading_kw, 0.4), (last_hours_kw, 0.1), (last_day_kw, 0.2), (smoother_kw, 0.3)]
        # The week's shape, apart from its level, follows the dusk.
        priors += [(own.week - smoothed(own.week, slots // 8), 0.3)]
    else:
        highest_kw = usual.highest_kw()
        clear_kw = zero_filled(highest_kw * ratio(usual_kw.sum(axis=1), highest_kw.sum(axis=1))[:, np.newaxis])
        priors = [(own.week, 0.2), (own.latest, 0), (alike_kw, 0.1), (fading_kw, 0.3), (last_day_kw, 0.1)]
        priors += [(smoother_kw, 0.5), (clear_kw - usual_kw, 0)]
    return [_Sign(values, prior) for values, prior in priors]


def _driver_signs(values: Floats, departures: Departures, shape: Floats) -> list[Floats]:
    """How the driver differs from the usual; and how it did lately, which the measurements already show."""
    usual, slots = zero_filled(departures.usual), values.shape[1]
    change = zero_filled(values - departures.usual)
    day_change = change.mean(axis=1, keepdims=True)
    angle = 2 * np.pi * np.arange(slots) / slots
    waves = [np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]
    # Like irradiance, a driver that rests at zero acts in proportion.
    rests_at_zero = departures.usual.min(axis=1, keepdims=True) == 0
    relative = zero_filled(ratio(change, usual + _LEAST_USUAL_SHARE * usual.mean(axis=1, keepdims=True)))
    scaled = [change, day_change, relative * rests_at_zero, departures.latest.mean(axis=1, keepdims=True)]
    plain = [change, *(change * wave for wave in waves[:2]), *(day_change * wave for wave in waves)]
    # Buildings answer late, and a weather service's clock may be off.
    plain += [shifted(change, slots // 24), shifted(change, -slots // 24), smoothed(change, slots // 12)]
    plain += [change.cumsum(axis=1) / np.arange(1, slots + 1), departures.weekday, departures.week, departures.alike]
    # No driver lights up the night.
    return [sign * shape for sign in scaled] + [sign * (shape != 0) for sign in plain]


def _regressed_kw(signs: list[_Sign], target_kw: Floats) -> Floats:
    """For each day: a ridge regression on the whole days before its issue time."""
    days, count = len(target_kw), len(signs)
    values = np.stack([sign.values for sign in signs], axis=2)
    is_used = np.stack([np.broadcast_to(sign.is_used, days) for sign in signs], axis=1)
    known_values = (values * ~np.isnan(target_kw)[..., np.newaxis]).transpose(0, 2, 1)
    squares, products = known_values @ values, (known_values @ zero_filled(target_kw)[..., np.newaxis])[..., 0]

    say = _say(target_kw)
    square = (say @ squares.reshape(days, -1)).reshape(days, count, count)
    square *= is_used[:, :, np.newaxis] & is_used[:, np.newaxis]
    daily_square = np.einsum("dii->di", square) / np.maximum(say.sum(axis=1, keepdims=True), 1)
    # The day's own signs count too. Else a weight that was fitted to a sign near zero would blow up a large one.
    ridge = daily_square * [sign.prior_days for sign in signs] + (values**2).sum(axis=1) + 1e-9
    right = (say @ products) * is_used + ridge * [sign.prior for sign in signs]
    weights = np.linalg.solve(square + ridge[..., np.newaxis] * np.eye(count), right[..., np.newaxis])
    return np.asarray((values @ weights)[..., 0])


def _say(target_kw: Floats) -> Floats:
    """(days forecast, days learnt from)."""
    age = np.arange(len(target_kw))[:, np.newaxis] - np.arange(len(target_kw))
    size_kw = np.sqrt(mean(target_kw**2)) + 1e-6
    most_kw = _WILD_FACTOR * median(earlier(size_kw, _TRAINING_DAYS, gap=1))[:, np.newaxis]
    return zero_filled(np.minimum(most_kw / size_kw, 1)) * ((age >= 2) & (age < 2 + _TRAINING_DAYS))
