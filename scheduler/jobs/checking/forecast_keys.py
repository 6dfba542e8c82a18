"""Which key would let a day be planned without a series that it lacks."""

from collections.abc import Iterator

from parkgrid.models.profiles import series_in
from parkgrid.models.settings import Role
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.site.series import terms_of


def ways_round(site: Site, name: str) -> Iterator[str]:
    opening = f'To have "{name}" forecast from measurements'
    for carrier, demand in site.demand.items():
        if demand.kw is not None and name in series_in(demand.kw):
            meter = name if demand.kw == name else "SERIES"
            yield f'{opening}, remove demand.{carrier}.kw and write demand.{carrier}.measured = "{meter}".'
    for table, parts in (("demand", site.demand), ("renewable", site.renewable)):
        for part_name, part in parts.items():
            if part.forecast is not None and name in series_in(part.forecast):
                path, meter = f"{table}.{part_name}", name if part.forecast == name else "SERIES"
                addition = "" if part.measured else f' and write {path}.measured = "{meter}"'
                yield f"{opening}, remove {path}.forecast{addition}."
    if name in site.baselines:
        plant = site.baselines[name]
        path = f"{'renewable' if plant.plant_kw else 'demand'}.{plant.key[0]}"
        meters = [term for _, term in terms_of(site.series, str(plant.measured)) if term not in site.sums]
        named = ", ".join(f'"{meter}"' for meter in dict.fromkeys(meters or [str(plant.measured)]))
        yield f"Import a few weeks of {named}, or give {path}.forecast a series or a number."
    elif (use := site.catalogue.series[name]).role is not Role.EXPECTED:
        yield f'No key has "{name}" forecast. In its place, {use.keys[0]} also takes a number or a table of times.'
