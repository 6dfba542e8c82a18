"""What each variant of a site saves in a year against a baseline, and whether that repays its price."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.studies.simulation import Outcome
from parkgrid.scheduler.studies.variants import Variant, key_path
from parkgrid.scheduler.studies.yearly import Yearly

# By the prefix of their keys.
_CONTROLS = ("", "perfect_", "self_consumption_")
_NOTICEABLE_KWH = 1e-3
_NOTICEABLE_SHARE = 0.1


@dataclass(frozen=True)
class Finance:
    # By key: for each unit by which a variant exceeds the baseline.
    prices: Mapping[str, float]
    fixed_price: float
    years: int
    discount_rate: float
    # Each year, as a share of the investment.
    upkeep: float

    def investment(self, variant: Variant, baseline: Variant) -> float | None:
        if not self.prices and not self.fixed_price:
            return None
        total = self.fixed_price * (variant is not baseline)
        for key, price in self.prices.items():
            amounts = [site.amount(key_path(key)) for site in (variant, baseline)]
            if not all(isinstance(amount, int | float) for amount in amounts):
                raise InputError(
                    f"--price {key}: that key is not a number in every variant and in the baseline. "
                    "Price a key that is, name its value with --baseline, or use --fixed-price."
                )
            total += price * (amounts[0] - amounts[1])
        return total

    def returns(self, yearly_saving: float, investment: float | None) -> tuple[float | None, float | None]:
        """The payback in years, which is None if it never comes, and the net present value."""
        if investment is None:
            return None, None
        gain = yearly_saving - self.upkeep * investment
        worth = sum(gain / (1 + self.discount_rate) ** year for year in range(1, self.years + 1)) - investment
        return (max(investment, 0) / gain if gain > 0 else None), worth


def _worth_left(variant: Variant, run: Outcome) -> float:
    """At the mean price that was paid. Crediting it would flatter a store that is too large ever to be emptied."""
    bought_kwh = run.done[GRID, "import"].mean() * 24 * run.figures["days"]
    gained_kwh = sum(run.done[name, "level"][-1] - store.usual_kwh for name, store in variant.site.store.items())
    return float(gained_kwh * run.figures["costs"].get("grid_import", 0.0) / max(bought_kwh, _NOTICEABLE_KWH))


def sizing_document(
    variants: Sequence[Variant], runs: Sequence[Sequence[Outcome]], yearly: Yearly, finance: Finance
) -> dict[str, Any]:
    """The first variant is the baseline. Each has a run for every span."""

    def per_year(own: Sequence[Outcome], key: str) -> float:
        return float(yearly.factor * sum(run.figures[key] for run in own))

    rows: list[dict[str, Any]] = []
    for variant, own in zip(variants, runs, strict=True):
        investment = finance.investment(variant, variants[0])
        row: dict[str, Any] = {"values": dict(variant.values), "also_set": variant.follows, "investment": investment}
        for prefix in _CONTROLS:
            bill = per_year(own, f"{prefix}bill")
            saving = per_year(runs[0], f"{prefix}bill") - bill
            payback, worth = finance.returns(saving, investment)
            row |= {f"{prefix}yearly_bill": bill, f"{prefix}yearly_saving": saving}
            row |= {f"{prefix}payback_years": payback, f"{prefix}net_present_value": worth}
        rows.append(row | {"yearly_unserved_kwh": per_year(own, "unserved_kwh")})

    def best(prefix: str) -> dict[str, str]:
        """The baseline wins a tie."""
        key = f"{prefix}yearly_saving" if rows[0]["investment"] is None else f"{prefix}net_present_value"
        return dict(variants[max(range(len(rows)), key=lambda index: round(rows[index][key], 2))].values)

    site = variants[-1].site
    warnings = [*yearly.doubts(site), *(text for own in runs for run in own for text in run.figures["warnings"])]
    if any(row["yearly_unserved_kwh"] > _NOTICEABLE_KWH for row in rows):
        warnings.append("Some variants shed load. Their bills count it at penalty.unserved_price, which nobody bills.")
    left = [
        yearly.factor * sum(_worth_left(variant, run) for run in own)
        for variant, own in zip(variants, runs, strict=True)
    ]
    if any(
        worth - left[0] > _NOTICEABLE_SHARE * abs(row["yearly_saving"]) + 1
        for worth, row in zip(left, rows, strict=True)
    ):
        warnings.append(
            "Energy that is left in the stores when a span ends is not credited. Scaled to a year, it is worth up to "
            f"{max(left) - left[0]:,.0f} {site.site.currency}, by which a saving may be too low. Simulate longer spans."
        )
    return {
        "site": site.name,
        "simulated": True,
        "currency": site.site.currency,
        "controller": site.control.kind,
        "spans": [[first.isoformat(), last.isoformat()] for first, last in yearly.spans],
        "days": yearly.days,
        "year_factor": yearly.factor,
        "scaling": yearly.explanation(site),
        **vars(finance),
        "baseline": rows[0],
        "variants": rows[1:],
        "best": best(""),
        "perfect_best": best("perfect_"),
        "warnings": list(dict.fromkeys(warnings)),
    }
