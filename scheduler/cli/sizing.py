"""The command that says which size of a device, or which value of any key, pays best."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from parkgrid.models.errors import InputError
from parkgrid.scheduler.cli.arguments import (
    AsJson,
    DaskAddress,
    DatabaseAddress,
    Overrides,
    SiteFile,
    Workers,
    print_json,
    say,
    site_and_time,
)
from parkgrid.scheduler.cli.simulating import (
    Data,
    Firsts,
    Lasts,
    parse_spans,
    require_controllers,
    run_quietly,
    simulated_past,
    varied_values,
)
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.present.outputs import write_text
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.loading import load_site
from parkgrid.scheduler.site.schema import Site

_MOST_VARIANTS = 500


def size(
    site_file: SiteFile,
    firsts: Firsts,
    lasts: Lasts,
    variations: Annotated[
        list[str],
        typer.Option(
            "--vary", metavar="KEY=A,B", help="Like store.battery.capacity_kwh=100,200 or =100..500:100; repeatable."
        ),
    ],
    data: Data = None,
    paired: Annotated[
        bool, typer.Option("--paired", help="Take the keys' first values together, and so on. Default: all mixes.")
    ] = False,
    prices: Annotated[
        list[str] | None,
        typer.Option(
            "--price", metavar="[KEY=]PRICE", help="For each unit of a key, by default the first; repeatable."
        ),
    ] = None,
    fixed_price: Annotated[float, typer.Option(min=0, max=1e15, help="Paid once, whatever the size.")] = 0.0,
    years: Annotated[int, typer.Option(min=1, max=100, help="How long the investment lasts.")] = 15,
    discount_rate: Annotated[str, typer.Option(metavar="RATE", help="A year, like 0.05 or 5%.")] = "5%",
    upkeep: Annotated[str, typer.Option(metavar="RATE", help="A year, as a share of the investment.")] = "0%",
    baseline: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="What to compare with; repeatable. Default: 0 for a store's or plant's size, else the site file.",
        ),
    ] = None,
    controller: Annotated[
        str | None, typer.Option(metavar="rule|setpoints", help="Default: the site's control.kind.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For sizing.html and sizing.json.")] = Path(
        "parkgrid-sizing"
    ),
    workers: Workers = None,
    dask: DaskAddress = None,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a range of sizes, and show each one's yearly saving, payback and net present value."""
    from parkgrid.scheduler.present.sizing_report import assumptions, sizing_page, sizing_table, sizing_title, verdict
    from parkgrid.scheduler.studies.simulation import Simulation
    from parkgrid.scheduler.studies.sizing import Finance, sizing_document
    from parkgrid.scheduler.studies.variants import make_variant
    from parkgrid.scheduler.studies.yearly import Yearly

    require_controllers([controller] if controller else [])
    overrides = [*(overrides or ()), *[f"control.kind={controller}"] * bool(controller)]
    site, now = site_and_time(site_file, overrides, None)
    yearly, choices = Yearly(parse_spans(firsts, lasts, site, now)), _choices(variations, paired)
    variants = [
        make_variant(lambda keys: load_site(site_file, [*overrides, *keys]), values, site)
        for values in _after_baseline(site, choices, baseline or ())
    ]
    rates = _rate("--discount-rate", discount_rate), _rate("--upkeep", upkeep)
    finance = Finance(_prices(prices or (), next(iter(choices[0]))), fixed_price, years, *rates)
    simulations, read = [], dict[tuple[str, ...], Mapping[str, Readings]]({(): {}})
    for variant in variants:
        # A price that fits no key should be found out before the work, not after it.
        finance.investment(variant, variants[0])
        if (names := tuple(variant.as_measured.catalogue.series)) not in read:
            read[names] = simulated_past(variant.as_measured, yearly.spans, data, address, site_file)[1]
        varied, series = variant.with_series(read[names])
        simulations += [Simulation(varied, series, *span, billed=yearly.billed) for span in yearly.spans]
    page = out / "sizing.html"
    outcomes = iter(run_quietly(simulations, workers, dask, page))
    study = sizing_document(variants, [[next(outcomes) for _ in yearly.spans] for _ in variants], yearly, finance)
    write_text(page, sizing_page(study).html())
    write_text(out / "sizing.json", json.dumps(study, indent=2, allow_nan=False) + "\n")
    if as_json:
        print_json(study | {"report": str(page)})
        return
    say(sizing_title(study))
    print_table("", *sizing_table(study))
    say(
        verdict(study), *assumptions(study), *(f"Warning: {text}" for text in study["warnings"]), f"The page is {page}."
    )


def _choices(variations: Sequence[str], paired: bool) -> list[dict[str, str]]:
    values = dict(map(varied_values, variations))
    lengths = [len(own) for own in values.values()]
    if len(values) < len(variations):
        raise InputError("--vary: a key is given twice. List its values after one --vary.")
    if paired and len(set(lengths)) > 1:
        raise InputError(f"--paired: the keys have {' and '.join(map(str, lengths))} values. Give each as many.")
    if (count := lengths[0] if paired else math.prod(lengths)) > _MOST_VARIANTS:
        raise InputError(f"--vary: gives {count:,} variants, and the most is {_MOST_VARIANTS}. Take larger steps.")
    mixes = zip(*values.values(), strict=True) if paired else itertools.product(*values.values())
    return [dict(zip(values, mix, strict=True)) for mix in mixes]


def _after_baseline(site: Site, choices: list[dict[str, str]], given: Sequence[str]) -> list[dict[str, Any]]:
    """The baseline, and then the choices that differ from it."""
    from parkgrid.scheduler.studies.variants import baseline_values, is_same

    named = {key.strip(): value for key, _, value in (text.partition("=") for text in given)}
    for key in named.keys() - choices[0].keys():
        raise InputError(f"--baseline {key}: is not varied. Name one of {', '.join(choices[0])}, or use --set.")
    first = baseline_values(site, list(choices[0]), named)
    others = [values for values in choices if not is_same(values, first)]
    if not others:
        raise InputError("--vary: gives nothing but the baseline. Add another value, or change --baseline.")
    return [first, *others]


def _prices(texts: Sequence[str], first_key: str) -> dict[str, float]:
    from parkgrid.scheduler.studies.variants import as_number

    prices: dict[str, float] = {}
    for text in texts:
        key, _, amount = text.rpartition("=")
        price = as_number(amount)
        if price is None or not 0 <= price < math.inf:
            raise InputError(f"--price {text}: write it like --price 350, or --price store.battery.max_kw=120")
        if prices.setdefault(key.strip() or first_key, price) != price:
            raise InputError(f"--price {text}: {key or first_key} has a price already. Write each as KEY=PRICE.")
    return prices


def _rate(flag: str, text: str) -> float:
    from parkgrid.scheduler.studies.variants import as_number

    rate = as_number(text.removesuffix("%"))
    if rate is not None and text.endswith("%"):
        rate /= 100
    if rate is None or not 0 <= rate < 1:
        raise InputError(f"{flag} {text}: is not a share from 0 to below 1. Write it like 0.05 or 5%.")
    return rate
