"""From the bills of a few weeks to that of a year."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from parkgrid.models.park.kinds.billing import Billing
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

_YEAR_DAYS = 365
_PERIODS_A_YEAR = {"day": _YEAR_DAYS, "month": 12, "year": 1}


@dataclass(frozen=True)
class Yearly:
    spans: Sequence[tuple[date, date]]

    @property
    def days(self) -> int:
        return sum((last - first).days + 1 for first, last in self.spans)

    @property
    def factor(self) -> float:
        return _YEAR_DAYS / self.days

    def periods(self, charge: Billing) -> tuple[int, int]:
        """How often the spans pay the charge, and how often a year does."""
        starts = [
            {charge.period_start(first + offset * DAY) for offset in range((last - first).days + 1)}
            for first, last in self.spans
        ]
        paid = sum(charge.is_in_season(start) for own in starts for start in own)
        year = (charge.period_start(self.spans[0][0], later) for later in range(_PERIODS_A_YEAR[charge.period]))
        return paid, sum(map(charge.is_in_season, year))

    def billed(self, site: Site) -> Site:
        """With demand charges at the prices at which the spans' bill, times `factor`, is a year's.

        A week pays a whole month's charge, and a year would else pay that 52 times.
        """
        prices = {}
        for name, charge in site.demand_charges().items():
            paid, due = self.periods(charge)
            prices[name] = charge.price * due / max(paid, 1) / self.factor
        grid = site.grid.model_copy(update={"peak_price": prices.pop(GRID, 0.0)})
        charges = {name: site.demand_charge[name].model_copy(update={"price": price}) for name, price in prices.items()}
        return site.model_copy(update={"grid": grid, "demand_charge": charges})

    def explanation(self, site: Site) -> list[str]:
        lines = [f"A year's bill is that of the {self.days:,} simulated day(s) times {self.factor:.4g}."]
        for name, charge in site.demand_charges().items():
            paid, due = self.periods(charge)
            key = "grid.peak_price" if name == GRID else f"demand_charge.{name}"
            if paid:
                lines.append(
                    f"{key} is scaled apart: the peaks of {paid} billing {charge.period}(s) stand for the year's {due}."
                )
        return lines

    def doubts(self, site: Site) -> list[str]:
        months = {
            (first + offset * DAY).month for first, last in self.spans for offset in range((last - first).days + 1)
        }
        doubts = []
        if self.days < _YEAR_DAYS:
            doubts.append(
                f"The yearly figures assume that the whole year is like {self.days} day(s) in {len(months)} of its "
                "months. Simulate a year, or repeat --from and --to for weeks of each season."
            )
        for name, charge in site.demand_charges().items():
            if not self.periods(charge)[0]:
                doubts.append(f"demand_charge.{name} is out of season on these days, so no figure includes it.")
            elif any(_cuts_a_period(charge, *span) for span in self.spans):
                doubts.append(
                    "Part of a billing period has a lower peak than all of it, and one that is easier to shave. "
                    "Simulate whole periods before relying on a saving of demand charges."
                )
        return list(dict.fromkeys(doubts))


def _cuts_a_period(charge: Billing, first: date, last: date) -> bool:
    return charge.period_start(first) != first or charge.period_start(last + DAY) != last + DAY
