"""The built-in forecast: the light model and the learnt one, blended by their record.

The calendar is cut into fixed terms, and the learnt model is fitted once before each. All of a term's forecasts are
made together from a fixed span of days, so none depends on which days were asked for, or when.
"""

from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.scheduler.forecast.daily import Daily
from parkgrid.scheduler.forecast.days_off import days_off_shift_kw
from parkgrid.scheduler.forecast.gappy import earlier, median, ratio, zero_filled
from parkgrid.scheduler.forecast.learnt import Learnt, learn
from parkgrid.scheduler.forecast.light import light_forecast_kw
from parkgrid.scheduler.forecast.memo import Memo
from parkgrid.scheduler.forecast.screening import screened
from parkgrid.scheduler.forecast.usual import COMPARED_DAYS

_TERM_DAYS = 56
# Before a term: enough to find last year's shutdown, and the weeks that led up to it.
_PAST_DAYS = 378
# A forecast's own term, and the one before for the record.
DAYS_REMEMBERED = _PAST_DAYS + 2 * _TERM_DAYS
# The learnt model has no share until it has this many days of record.
_LEAST_RECORD_DAYS = 7
# The share that it is then believed to deserve, and how many days of evidence that is worth.
_PRIOR_SHARE = 0.3
_PRIOR_DAYS = 20
# A plant that reports at some times of day only is taken to give nothing at the others.
_LEAST_SHARE_SEEN = 0.25


@dataclass(frozen=True)
class _Term:
    """Arrays (days, times of day)."""

    light_kw: Floats
    # NaN where the learnt model has no forecast.
    learnt_kw: Floats
    # What both are judged by: the screened measurements of ordinary days.
    measured_kw: Floats


def days_needed(first_day: int, last_day: int) -> tuple[int, int]:
    """As ordinals: the first day that `forecast_kw` needs for these days, and the day after its last."""
    return _term_start(first_day) - _TERM_DAYS - _PAST_DAYS, _term_start(last_day) + _TERM_DAYS


def forecast_kw(daily: Daily, first_day: int, last_day: int) -> Floats:
    """(days, times of day), each from what was measured before its issue time. NaN where that is nothing."""
    needed_first, needed_end = days_needed(first_day, last_day)
    assert daily.first_day <= needed_first and needed_end <= daily.first_day + len(daily), "days are missing"
    starts = range(_term_start(first_day) - _TERM_DAYS, needed_end, _TERM_DAYS)
    terms = [_term(daily.between(start - _PAST_DAYS, start + _TERM_DAYS)) for start in starts]
    light_kw, learnt_kw, measured_kw = map(np.concatenate, zip(*(vars(term).values() for term in terms), strict=True))
    share = learnt_share(light_kw, learnt_kw, measured_kw)
    blend_kw = light_kw + share[:, np.newaxis] * zero_filled(learnt_kw - light_kw)
    return np.asarray(blend_kw[first_day - starts[0] : last_day + 1 - starts[0]])


def provisional_kw(daily: Daily, first_day: int) -> Floats:
    """The light model alone, on whatever days it is given, for those from `first_day`."""
    return _provisional_kw(daily, first_day - daily.first_day)


def learnt_share(light_kw: Floats, learnt_kw: Floats, measured_kw: Floats) -> Floats:
    """For each day: the blend that would have erred least over a term's worth of whole days before its issue."""
    apart_kw, error_kw = learnt_kw - light_kw, measured_kw - light_kw
    is_known = ~np.isnan(apart_kw + error_kw)

    def record(values: Floats) -> Floats:
        by_day = np.where(is_known.any(axis=1), np.where(is_known, values, 0).sum(axis=1), np.nan)
        return earlier(by_day, _TERM_DAYS - 1, gap=1)

    squares, products = record(apart_kw**2), record(apart_kw * error_kw)
    # Measured in usual days, the prior gives way at once when the two models part.
    prior_square = _PRIOR_DAYS * median(squares)
    best = ratio(np.nansum(products, axis=1) + _PRIOR_SHARE * prior_square, np.nansum(squares, axis=1) + prior_square)
    return np.where((~np.isnan(squares)).sum(axis=1) >= _LEAST_RECORD_DAYS, np.clip(zero_filled(best), 0, 1), 0)


def forget() -> None:
    """Drop all remembered results, which costs time and changes nothing."""
    for memo in (_term, _learnt, _provisional_kw):
        memo.clear()


def _term_start(day: int) -> int:
    return day - day % _TERM_DAYS


@Memo
def _term(daily: Daily) -> _Term:
    """The term is the last of these days."""
    start = daily.first_day + _PAST_DAYS
    nothing_kw = np.full((_TERM_DAYS, daily.slots), np.nan)
    if not daily.is_measured.any():
        return _Term(nothing_kw, nothing_kw, nothing_kw)
    # The day before the term is not over when the term's first forecast is issued.
    past = daily.between(daily.first_day, start - 1)
    learnt = _learnt(past) if past.is_measured.any() else None
    # A young site need not pay for the days before its first.
    daily = screened(daily.between(min(daily.first_day + int(daily.is_measured.argmax()), start), start + _TERM_DAYS))
    first_row = start - daily.first_day
    is_ordinary = daily.is_ordinary[first_row:, np.newaxis]
    shift_kw = days_off_shift_kw(daily, first_row)
    learnt_kw = learnt.forecast_kw(daily, first_row) + shift_kw if learnt else nothing_kw
    return _Term(
        _light_kw(daily, first_row, shift_kw),
        np.clip(learnt_kw, _least_kw(daily)[first_row:], daily.capacity_kw),
        np.where(is_ordinary, daily.measured_kw[first_row:], np.nan),
    )


@Memo
def _learnt(past: Daily) -> Learnt | None:
    return learn(screened(past))


@Memo
def _provisional_kw(daily: Daily, first_row: int) -> Floats:
    daily = screened(daily)
    return _light_kw(daily, first_row, days_off_shift_kw(daily, first_row))


def _light_kw(daily: Daily, first_row: int, shift_kw: Floats) -> Floats:
    light_kw = light_forecast_kw(daily, first_row) + shift_kw
    follows_day_off = np.nansum(earlier(daily.is_measured & ~daily.is_ordinary, COMPARED_DAYS), axis=1) > 0
    is_lacking = np.isnan(light_kw) & follows_day_off[first_row:, np.newaxis]
    if is_lacking.any():
        # A history that holds only days off is still better than no plan.
        light_kw[is_lacking] = light_forecast_kw(replace(daily, kinds=daily.weekdays), first_row)[is_lacking]
    if not daily.is_demand:
        is_seen = (~np.isnan(light_kw)).mean(axis=1, keepdims=True) >= _LEAST_SHARE_SEEN
        light_kw = np.where(is_seen, zero_filled(light_kw), light_kw)
    return np.clip(light_kw, _least_kw(daily)[first_row:], daily.capacity_kw)


def _least_kw(daily: Daily) -> Floats:
    """(days, 1). A demand is forecast below zero only as far as it has lately been, as behind a net meter."""
    if not daily.is_demand:
        return np.zeros((len(daily), 1))
    is_early = np.arange(daily.slots) < daily.slots_at_issue[:, np.newaxis]
    yesterday_kw = earlier(np.fmin.reduce(np.where(is_early, daily.measured_kw, np.nan), axis=1), 1)
    before_kw = earlier(np.fmin.reduce(daily.measured_kw, axis=1), COMPARED_DAYS, gap=1)
    return np.asarray(np.fmin.reduce(np.hstack([before_kw, yesterday_kw]), axis=1, initial=0, keepdims=True))
