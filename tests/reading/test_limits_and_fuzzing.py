"""Whatever the bytes, a reader gives a result or a clear error."""

import gzip
import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.limits import MOST_BYTES, MOST_COLUMNS, MOST_ROWS
from parkgrid.scheduler.files.reading import read_file
from tests.reading.test_archives_and_parquet import JUNE, MAY, WALL_CLOCK, parquet_bytes
from tests.reading.test_entsoe import HOUR, QUARTERS, document, period, series
from tests.reading.test_forms import LAYOUTS, TIMES, table
from tests.reading.test_meter_formats import METER, PROFILE, feed, line, meter_reading, mscons
from tests.reading.test_stamps import day_row
from tests.support.reading import reader_catalogue, understood, workbook_bytes, zip_bytes

SAMPLES = [*LAYOUTS.values(), *(table("time;load", form + ";{value}") for form in TIMES)]
PIECES = st.sampled_from(
    [
        *',;\t|"\n\r :-/.+e()[]{}0 9年٣²\0',
        "24:00",
        "1e999",
        "99999999999999999999",
        "NaN",
        "PM",
        "UTC",
        "null",
        "2026-10-25 02:00",
        "true",
        "load",
    ]
)
FLAGS = st.fixed_dictionaries(
    {},
    optional={
        "name": st.sampled_from(["load", "pv", "price", "level"]),
        "column": st.integers(-1, 4),
        "counter": st.booleans(),
        "stamps": st.just("end"),
        "unit": st.sampled_from(["kWh", "%"]),
        "time_column": st.integers(1, 3),
        "decimal": st.sampled_from(".,"),
        "date_order": st.sampled_from(["mdy", "ymd"]),
    },
)
MANY = settings(max_examples=12 * settings().max_examples)
SEVERAL = settings(max_examples=2 * settings().max_examples)
SYNTAX = st.sampled_from([*"<>&?'", "</Point>", "\n900\n", "\n400,1,1,N\n", "'QTY+220:1'", "'UNT+1'", "'LIN'"])
FIELDS = st.sampled_from(["", "0", "-1", "1", "7", "25", "1e99", "0001", "99991231", "9" * 15, "9" * 5000, "x", "²"])
DOCUMENTS = {
    "ENTSO-E": ("price", [document(HOUR, QUARTERS), document(series(period({1: 5}, "03-29T23", "04-01T22", "P1D")))]),
    "NEM12": ("load", [METER]),
    "MSCONS": (
        "load",
        [PROFILE, mscons("DTM+735:?+0100:406", *line(), "DTM+163:20240520", "DTM+672:15:806", "QTY+220:1")],
    ),
    "Green Button": ("load", [feed(meter_reading(1, [1, 2], powerOfTenMultiplier=3), meter_reading(2, [3], 1800))]),
    "day rows": ("load", [day_row(day, map(str, range(1, 26)), range(25)) for day in ("2024-03-31", "2024-10-27")]),
    "preamble": ("load", ["Meter;From;Unit;Time zone\n7;01.05.2024;W;UTC+1\n\n" + LAYOUTS["date and time apart"]]),
}
PACKED = [
    zip_bytes({"a.csv": MAY, "b.csv": JUNE}),
    gzip.compress(MAY.encode(), mtime=0),
    parquet_bytes(time=WALL_CLOCK, load=[1, 2, 3], tag=list("aab")),
]


def edits_with(pieces):
    return st.lists(st.tuples(st.floats(0, 1), st.integers(0, 20), pieces), max_size=4)


def edited(sample, edits):
    for place, length, piece in edits:
        start = int(place * len(sample))
        sample = sample[:start] + piece + sample[start + length**2 // 20 :]
    return sample


def assert_result_or_clear_error(content, **flags):
    try:
        found = understood(content, **flags)
    except InputError as error:
        assert len(str(error)) > 15
        return
    assert found.lines()
    for readings in found.series().values():
        assert np.isfinite(readings.value).all() and (readings.end_s > readings.start_s).all()


@MANY
@given(st.sampled_from(SAMPLES), edits_with(PIECES), FLAGS)
@example("to,from,load\n2024-05-20 23:45,,,2024-05-20 23:30,1\n", [], {})
def test_damaged_text(sample, edits, flags):
    assert_result_or_clear_error(edited(sample, edits), **flags)


@pytest.mark.parametrize("kind", DOCUMENTS)
@SEVERAL
@given(st.data(), edits_with(PIECES | SYNTAX), st.none() | st.booleans())
def test_damaged_documents(kind, data, edits, counter):
    name, samples = DOCUMENTS[kind]
    sample = data.draw(st.sampled_from(samples))
    assert_result_or_clear_error(edited(sample, edits), name=name, counter=counter)
    # Most edits break the syntax, so others change only what stands between its marks.
    fields = re.split(r"([<>,;+:'\n])", sample)
    filled = [index for index, field in enumerate(fields) if field[:1].isdigit()]
    fields[data.draw(st.sampled_from(filled))] = data.draw(FIELDS)
    assert_result_or_clear_error("".join(fields), name=name, counter=counter)


@SEVERAL
@given(st.sampled_from(PACKED), edits_with(st.binary(max_size=3)))
def test_damaged_archives_and_parquet(sample, edits):
    assert_result_or_clear_error(edited(sample, edits))


@MANY
@given(
    st.recursive(
        st.sampled_from([1, 1716163200, 1e308, "2024-05-20", "x", None, True, 10**400]),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(
                st.sampled_from(["time", "load", "columns", "index", "unit", "0", "2024-05-20"]), inner, max_size=3
            )
        ),
    ),
    FLAGS,
)
def test_any_json(document, flags):
    assert_result_or_clear_error(json.dumps(document), **flags)


@given(st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"time,load\n2024-05-20,"]), st.binary(max_size=100))
def test_any_bytes(start, rest):
    assert_result_or_clear_error(start + rest)


@settings(max_examples=max(4, settings().max_examples // 10))
@given(st.floats(0, 1), st.sampled_from([b"", b"<", b"9999999", b'r="XFD1048576"']))
def test_damaged_workbooks(place, piece):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook_bytes(Data=[["time", "load"], ["2024-05-20 12:00", 1]]))) as source,
        zipfile.ZipFile(content, "w") as copy,
    ):
        for name in source.namelist():
            part = source.read(name)
            start = int(place * len(part))
            copy.writestr(name, part[:start] + piece + part[start + 3 :] if "sheet2" in name else part)
    assert_result_or_clear_error(content.getvalue())


def test_limits_refuse_before_the_work_is_done(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(InputError, match="bytes, which is the limit"):
        read_file(tmp_path / "huge.csv", reader_catalogue())
    far_corner = openpyxl.Workbook()
    far_corner.active["A1"] = far_corner.active["XFD1048576"] = 1
    far_corner.save(tmp_path / "sparse.xlsx")
    monkeypatch.setattr("parkgrid.scheduler.files.formats.workbook.MOST_UNPACKED_BYTES", 10**6)
    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * (10**6 + 1))
    for content, message in [
        (b"a\n" * (MOST_ROWS + 1), "rows"),
        ("2024-05-20" + ",1" * MOST_COLUMNS, "columns"),
        ("[" * 40 + "]" * 40, "nesting"),
        ("[" * 100_000, "nesting"),
        (bomb.getvalue(), "when unpacked"),
        ((tmp_path / "sparse.xlsx").read_bytes(), "[Cc]ell"),
    ]:
        with pytest.raises(InputError, match=message):
            understood(content)
