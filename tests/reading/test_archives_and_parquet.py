"""Zip, gzip and Parquet."""

import gzip
import io
from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.limits import MOST_MEMBERS
from tests.support.reading import rows_read, understood, values_read, workbook_bytes, zip_bytes

MAY = "time,load\n2024-05-31 22:00,1\n2024-05-31 23:00,2\n"
JUNE = "time,load\n2024-06-01 00:00,3\n2024-06-01 01:00,4\n"


def test_archives_are_opened_and_their_clutter_is_passed_over():
    cluttered = zip_bytes(
        {
            "README": "Hello",
            "info.txt": "Exported for meter 7",
            "data/": "",
            "data/may.csv": MAY,
            "__MACOSX/._may.csv": "\0\5",
        }
    )
    workbook = workbook_bytes(Data=[line.split(",") for line in MAY.splitlines()])
    for content in (
        cluttered,
        gzip.compress(MAY.encode("utf-16")),
        zip_bytes({"a.zip": zip_bytes({"a.xlsx": workbook})}),
    ):
        assert values_read(content) == [1, 2]


def test_files_that_continue_each_other_are_joined():
    assert values_read(zip_bytes({"june.csv": JUNE, "may.csv": MAY})) == [1, 2, 3, 4]
    corrected = zip_bytes({"1.csv": MAY, "2.csv": MAY.replace(",2\n", ",5\n")})
    assert values_read(corrected, duplicates="last") == values_read(corrected, member="2*") == [1, 5]


def test_limits_hold_over_all_levels(monkeypatch):
    monkeypatch.setattr("parkgrid.scheduler.files.formats.archives.MOST_UNPACKED_BYTES", 10_000)
    half = gzip.compress(b" " * 6000)
    for content, message in [
        (gzip.compress(b" " * 10_001), "bytes when unpacked"),
        (zip_bytes({"a": b" " * 10_001}), "bytes when unpacked"),
        (zip_bytes({"a": half, "b": half}), "bytes when unpacked"),
        (zip_bytes(dict.fromkeys(map(str, range(MOST_MEMBERS + 1)), "")), "1,000 files"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(MAY.encode())))), "3 levels of archives"),
    ]:
        with pytest.raises(InputError, match=message):
            understood(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(MAY.encode(), mtime=0)[:-6], "half-written gzip"),
        (zip_bytes({}), "empty archive"),
        (zip_bytes({"a.csv": MAY, "b.csv": JUNE.replace(",3", ",3x3")}), "b.csv: line 2"),
        (zip_bytes({"a.csv": MAY, "b.csv": JUNE.replace("load", "load [W]")}), "differ in the column, unit"),
        (b"PAR1 half", "half-written Parquet"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_what_is_damaged_or_unlike_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        understood(content)


def parquet_bytes(schema=None, **columns):
    content = io.BytesIO()
    pq.write_table(pa.table(columns, schema=schema), content, row_group_size=2)
    return content.getvalue()


SECONDS = [1716199200, 1716202800, 1716206400]
WALL_CLOCK = [datetime.fromisoformat(f"2024-05-20T{hour}:00") for hour in (12, 13, 14)]


@pytest.mark.parametrize(
    "times",
    [
        pa.array(SECONDS, pa.timestamp("s", "Asia/Tokyo")),
        pa.array(WALL_CLOCK, pa.timestamp("ns")),
        pa.array(SECONDS),
        pa.array(map(str, WALL_CLOCK)),
    ],
    ids=lambda times: str(times.type),
)
def test_parquet_times_with_a_zone_are_instants_and_without_one_local(times):
    content = parquet_bytes(nested=[[1], [], None], load=[Decimal("1.5"), None, Decimal(3)], time=times)
    assert rows_read(content) == [("05-20 10:00", 60, 1.5), ("05-20 12:00", 60, 3)]


def test_parquet_with_tags_and_a_unit_in_its_schema():
    schema = pa.schema(
        [("time", pa.int64()), ("tag", pa.string()), pa.field("value", pa.int32(), metadata={"unit": "W"})]
    )
    assert values_read(parquet_bytes(schema, time=SECONDS, tag=["load", None, "load"], value=[1000, 7, 3000])) == [1, 3]


def test_parquet_names_its_missing_extra(monkeypatch):
    monkeypatch.setattr("parkgrid.scheduler.installation.extras.find_spec", lambda module: None)
    with pytest.raises(InputError, match='needs the "parquet" extra'):
        understood(b"PAR1")
