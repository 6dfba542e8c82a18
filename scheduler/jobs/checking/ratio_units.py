"""Shares that look like per cent, and emission factors that look like grams."""

from collections.abc import Iterator

from parkgrid.models.settings import Role
from parkgrid.scheduler.jobs.checking.figures import Figures, rewritten, shown, typed_sizes

# Lignite gives 1.2 kg per kWh, and the best chiller some 20 kW for one.
_MOST_KG_PER_KWH, _MOST_OUTPUT, _MOST_SHARE = 3.0, 25.0, 1.5


def ratio_doubts(figures: Figures) -> Iterator[str]:
    for key, profile, role in figures.site.profiles():
        if role is not Role.RATIO:
            continue
        if key.endswith("co2_kg_per_kwh"):
            most, words, unit, factor = _MOST_KG_PER_KWH, "in grams (g/kWh)", "g/kWh", 1e-3
        else:
            is_share = key.endswith(("available", "efficiency"))
            most, words, unit, factor = _MOST_SHARE if is_share else _MOST_OUTPUT, "in per cent (%)", "%", 1e-2
        if (highest := max(typed_sizes(profile), default=0)) > most:
            cure = rewritten(key, profile, factor.__mul__)
            yield f"{key} has {shown(highest)}, which is likely {words}. If so, write {cure}."
        for name, multiple, sizes in figures.series_of(profile):
            if (is_odd := multiple * sizes.usual > most).any():
                yield (
                    f'Series "{name}"{sizes.when(is_odd)} reaches {shown(sizes.highest.max())} for {key}, so it is '
                    f"likely {words}. If so, {figures.unit_cure(name, unit, is_odd)}."
                )
