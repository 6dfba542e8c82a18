"""Prices that look like they are per MWh or in cents."""

from collections.abc import Iterator

import numpy as np

from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.models.profiles import Profile
from parkgrid.models.settings import Role
from parkgrid.scheduler.files.units import parse_unit
from parkgrid.scheduler.jobs.checking.figures import Figures, rewritten, shown, typed_sizes

# About how much of each currency a euro buys. Only the order of magnitude counts, so these need no updating.
_CURRENCIES = {
    1: "EUR USD GBP CHF € $ £ EURO",
    1.6: "AUD CAD NZD SGD BGN",
    5: "PLN RON BRL AED SAR ILS MYR QAR PEN",
    8: "DKK CNY RMB HKD",
    11: "SEK NOK MAD",
    22: "CZK MXN ZAR",
    40: "THB TWD",
    60: "PHP UAH TRY EGP",
    90: "INR RUB",
    150: "JPY ISK RSD KES BDT",
    400: "HUF PKR LKR KZT",
    1500: "KRW CLP NGN ARS",
    5000: "COP",
    25_000: "IDR VND",
}
_PER_EURO = {currency: rate for rate, currencies in _CURRENCIES.items() for currency in currencies.split()}
# In euros per kWh: above what any tariff asks, and above what scarcity is priced at.
_DEAR_EUR, _DEAR_IN_SCARCITY_EUR = 2.0, 15.0
_SCARCITY_KEYS = ("grid.imbalance", "interruptible.energy_price")
# In euros per kWh: up to this a price is as likely in cents as per MWh.
_MOST_CENTS_EUR = 60.0
# Where one number of a table is in cents, those above this many euros are too.
_PLAUSIBLE_EUR = 0.6
# Per kWh, in any currency: below this a price was divided by 1,000 once too often.
_CHEAP = 1e-3
_DEAR_PEAK_EUR_PER_KW = 1000.0
_CHEAP_CARBON_PER_T = 0.5


def price_doubts(figures: Figures) -> Iterator[str]:
    site = figures.site
    rate = _PER_EURO.get(site.site.currency.upper())
    prices = {key: profile for key, profile, role in site.profiles() if role is Role.PRICE}
    for name, demand in site.demand.items():
        if demand.response:
            limits = {key: value for key, value in demand.response if key.endswith(("_price_min", "_price_max"))}
            prices |= {f"demand.{name}.response.{key}": value for key, value in limits.items()}
    for key, profile in prices.items():
        # A penalty is meant to be out of all proportion.
        if rate and not key.startswith("penalty."):
            yield from _too_dear(figures, key, profile, rate)
        if key in ("grid.buy_price", "grid.sell_price") or key.startswith("supply."):
            yield from _too_cheap(figures, key, profile)
    for name, charge in site.demand_charges().items():
        key = "grid.peak_price" if name == GRID else f"demand_charge.{name}.price"
        if rate and charge.price > _DEAR_PEAK_EUR_PER_KW * rate:
            cure = rewritten(key, charge.price, lambda price: price / 1000)
            yield f"{key} is {shown(charge.price)} per kW, which is likely per MW. If so, write {cure}."
    if 0 < site.carbon.price_per_t < _CHEAP_CARBON_PER_T:
        cure = rewritten("carbon.price_per_t", site.carbon.price_per_t, lambda price: price * 1000)
        yield f"carbon.price_per_t is {shown(site.carbon.price_per_t)}, which is likely per kg. If so, write {cure}."


def _too_dear(figures: Figures, key: str, profile: Profile, rate: float) -> Iterator[str]:
    identity = figures.site.site
    dear = rate * (_DEAR_IN_SCARCITY_EUR if key.startswith(_SCARCITY_KEYS) else _DEAR_EUR)
    other_money = "" if "currency" in identity.model_fields_set else " If it is not in euros, set site.currency."

    def doubt(subject: str, size: float, per_mwh: str, in_cents: str) -> str:
        text = f"{subject} {shown(size)} {identity.currency} per kWh, which is likely "
        if size > _MOST_CENTS_EUR * rate:
            return f"{text}per MWh. If so, {per_mwh}.{other_money}"
        return f"{text}in cents or per MWh. For cents, {in_cents}. For MWh, {per_mwh}.{other_money}"

    def divided(divisor: int) -> str:
        least = _PLAUSIBLE_EUR * rate
        return "write " + rewritten(key, profile, lambda price: price / divisor if abs(price) > least else price)

    if (highest := max(typed_sizes(profile), default=0)) > dear:
        yield doubt(f"{key} has", highest, divided(1000), divided(100))
    for name, factor, sizes in figures.series_of(profile):
        if (is_odd := factor * sizes.usual > dear).any():
            size = float(np.median(sizes.usual[is_odd]))
            if size <= dear:
                yield f'{key} takes "{name}" times {factor:g}, to {shown(factor * size)} per kWh. Lower its factor.'
                continue
            # The readers do not know every currency's name, and convert none.
            per_mwh = f"{identity.currency}/MWh" if parse_unit(f"{identity.currency}/MWh") else "/MWh"
            cures = (figures.unit_cure(name, unit, is_odd) for unit in (per_mwh, "ct/kWh"))
            yield doubt(f'Series "{name}"{sizes.when(is_odd)} is about', size, *cures)


def _too_cheap(figures: Figures, key: str, profile: Profile) -> Iterator[str]:
    is_typed_alone = not isinstance(profile, dict) or "series" not in profile
    if is_typed_alone and 0 < (highest := max(typed_sizes(profile), default=0)) < _CHEAP / 2:
        cure = rewritten(key, profile, lambda price: price * 1000)
        yield f"{key} is at most {shown(highest)} per kWh, which is likely per Wh. If so, write {cure}."
    if figures.top_of(profile) >= _CHEAP:
        return
    for name, factor, sizes in figures.series_of(profile):
        if sizes.top < _CHEAP:
            yield (
                f'Series "{name}" stays below {shown(_CHEAP)} per kWh, so it was likely per kWh already and was read '
                f"as per MWh. If so, {figures.unit_cure(name, '/kWh')}."
            )
        else:
            yield (
                f'{key} takes "{name}" times {factor:g}, as if it were per MWh, but it is stored per kWh. '
                f"Give it factor = {1000 * factor:g}."
            )
