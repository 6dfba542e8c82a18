"""In a stream, one series or row never blocks the others. A file is still taken whole or not at all."""

import pytest

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.options import ColumnChoice
from tests.support.reading import understood

TAGS = {name: ColumnChoice(column="value", where={"tag": name}) for name in ("load", "pv")}
LOAD = "time,tag,value\n" + "".join(f"2026-10-24 {hour}:00,load,{hour}\n" for hour in (10, 11, 12))


def with_pv(*rows):
    return LOAD + "".join(f"2026-{time},pv,{value}\n" for time, value in rows)


def streamed(content, series=TAGS):
    with pytest.raises(InputError):
        understood(content, series=series)
    found = understood(content, series=series, is_stream=True)
    assert found.series()["load"].value.tolist() == [10, 11, 12]
    return found


def test_a_silent_series_is_reported_and_is_no_fault():
    found = streamed(LOAD)
    assert (found.silent, found.refused) == (["pv"], {})
    assert "pv: no rows." in found.lines()
    assert understood(LOAD.replace("load", "other"), series=TAGS, is_stream=True).silent == ["load", "pv"]


@pytest.mark.parametrize(
    ("content", "choice", "reason"),
    [
        (LOAD, ColumnChoice(column="solar"), 'has no column "solar"'),
        (with_pv(*((f"10-24 1{hour}:00", 90000) for hour in range(3))), TAGS["pv"], "implausible"),
        (with_pv(("10-24 10:00", 1), ("10-24 10:00", 2)), TAGS["pv"], "not one time series"),
        (with_pv(("10-24 10:00", 1)), TAGS["pv"].model_copy(update={"unit": "EUR/MWh"}), "is in kW"),
    ],
    ids=["missing", "implausible", "several series", "wrong unit"],
)
def test_a_bad_series_is_refused_on_its_own(content, choice, reason):
    found = streamed(content, TAGS | {"pv": choice})
    assert list(found.refused) == ["pv"] and reason in found.refused["pv"]
    assert list(found.series()) == ["load"] and not found.silent


@pytest.mark.parametrize(
    "bad_rows",
    [
        [("10-24 12:00", "12x4")],
        [("10-24 12:00", 1), ("10-24 12:00", 2)],
        [("10-25 02:00", 1)],
        [("03-29 02:00", 1)],
        [("10-32 02:00", 1)],
    ],
    ids=["garbled", "two values", "repeated hour", "skipped hour", "no date"],
)
def test_a_bad_row_is_set_aside(bad_rows):
    found = streamed(with_pv(("10-24 10:00", 5), ("10-24 11:00", 6), *bad_rows))
    assert (found.series()["pv"].value.tolist(), found.set_aside, found.refused) == ([5, 6], len(bad_rows), {})
