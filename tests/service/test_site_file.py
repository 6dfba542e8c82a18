import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.errors import InputError
from parkgrid.scheduler.cli.starting import Example, example_text
from parkgrid.scheduler.site.loading import parse_site
from parkgrid.scheduler.site.schema import Site
from tests.support.needs import ROOT
from tests.support.parks import site_of
from tests.support.service import SMALL_SITE

MINIMAL = '[site]\nname = "Süd"\ntimezone = "Europe/Berlin"\n[grid]\nimport_max_kw = 100  # Übergabe\n'


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("grid.import_max_kv=1", 'grid.import_max_kv: unknown key. Did you mean "import_max_kw"?'),
        ("gird.x=1", 'gird: unknown key. Did you mean "grid"?'),
        ("store.battery.capacity_kw=1", 'store.battery.capacity_kw: unknown key. Did you mean "capacity_kwh"?'),
        ('source.a={kind="folder", paht="x"}', 'source.a.paht: unknown key. Did you mean "path"?'),
        ('source.a={kind="folder", path="x", series={wind={colum=1}}}', 'Did you mean "column"?'),
        ('grid.outages=[{start="2024-01-01", ende="2024-01-02"}]', 'Did you mean "end"?'),
        (
            'source.a={kind="folder", path="x", series={wnid={}}}',
            'source.a: The site file names no series "wnid". Did you mean "wind"?',
        ),
        ("source.a.kind=ftp", 'source.a: needs a kind; use one of "entsoe", "folder"'),
        ('grid.buy_price={series="a", fees=1}', 'unknown key "fees". Did you mean "fee"?'),
        ('grid.buy_price=[{days="mon", value=1}]', "one rule without days and season"),
        ('grid.buy_price={"25:00"=1}', 'grid.buy_price: "25:00" is not a clock time'),
        ('grid.buy_price="0,3"', "write a number without quotes"),
        ("grid.buy_price=nan", "out of range"),
        ("grid.buy_price=wind", 'series "wind" is already in per kWh'),
        ("grid.imbalance_price=-1", "cannot be negative"),
        ("grid.import_max_kw=true", "must be a number"),
        ("site.timezone=Europe/Berln", 'use a name like "Europe/Berlin"'),
        ("site.step=7min", "use one of 5min"),
        ("site.holiday_region=XX", 'like "DE" or "DE-BY"'),
        ("store.battery.initial_kwh=9999", "store.battery: needs min_kwh <= initial_kwh <= capacity_kwh"),
        ("store.battery.efficiency=90", "like 0.9 for 90%"),
        ("uncertainty.set=budget", "needs gamma"),
        ("uncertainty.scale=big", 'use "cover", "coverage" or a number'),
        ("plan.gate_closure=13:00", "gate_closure is before at"),
        ("reserve.up_min_kw=600", "reserve.up_min_kw: is more than"),
        ("plan.gap", "write it as dotted.key=VALUE"),
        ("site.name.first=1", '"name" is a value, not a table'),
    ],
)
def test_a_mistake_is_named_with_its_key_and_cure(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        site_of(SMALL_SITE, override)


def test_a_secret_in_place_of_its_variable_is_not_repeated():
    with pytest.raises(InputError) as refusal:
        site_of(SMALL_SITE, 'mqtt={host="localhost", password_env="hunter-2!"}')
    assert "hunter" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_saved_by_windows_editors_load(encoding, caplog):
    assert parse_site(MINIMAL.replace("\n", "\r\n").encode(encoding), Path("site.toml")).name == "Süd"
    assert ("If this line looks wrong" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("buy_price = 0,3", "decimal point"),
        ('carrier = "C:\\data"', "single quotes"),
        ("carrier = \u201cx\u201d", "straight quotes"),
    ],
)
def test_broken_toml_is_named_by_line(line, cure):
    with pytest.raises(InputError, match=f"site.toml: .*line 6.*{cure}"):
        parse_site((MINIMAL + line + "\n").encode(), Path("site.toml"))


TOML_VALUES = st.recursive(
    st.sampled_from(["1", "-1", "0", "1e300", "inf", '"x"', '""', "true", "2024-01-01", "12:00:00", '"1h"']),
    lambda inner: (
        inner.map("[{}]".format)
        | st.tuples(st.sampled_from(["series", "value", "kind", '"08:00"', "x"]), inner).map(
            lambda pair: "{{{} = {}}}".format(*pair)
        )
    ),
    max_leaves=3,
)


def keys_of(table, path=""):
    for key, value in table.items():
        yield path + key
        if isinstance(value, dict):
            yield from keys_of(value, f"{path}{key}.")


@settings(max_examples=10 * settings().max_examples)
@given(st.sampled_from(sorted(keys_of(site_of(example_text("factory")).model_dump(exclude={"source"})))), TOML_VALUES)
def test_any_value_gives_a_clear_error_or_a_site_that_can_be_stored(key, value):
    with suppress(InputError):
        site = site_of(example_text("factory"), f"{key}={value}")
        assert (
            Site.model_validate(json.loads(json.dumps(site.stored_settings()))).stored_settings()
            == site.stored_settings()
        )


def test_the_manual_s_reference_is_the_schema_s(cli):
    assert (ROOT / "docs/site-reference.md").read_text(encoding="utf-8") == cli("schema", "--markdown").out


def test_the_json_schema_takes_the_examples_and_refuses_a_misspelt_key(cli):
    from jsonschema import Draft202012Validator

    schema = json.loads(cli("schema").out)
    Draft202012Validator.check_schema(schema)
    for name in get_args(Example):
        Draft202012Validator(schema).validate(tomllib.loads(example_text(name)))
    assert not Draft202012Validator(schema).is_valid(tomllib.loads(example_text("park").replace("path =", "paht =")))
