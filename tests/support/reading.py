"""Read a file's content straight to readings."""

import io
import zipfile
from functools import cache

import openpyxl

from parkgrid.scheduler.files.options import ColumnChoice, TableOptions
from parkgrid.scheduler.files.reading import parse_content, understand
from parkgrid.scheduler.times.clock import from_epoch
from tests.support.parks import site_of

READER_SITE = """
    [site]
    name = "reader"
    timezone = "Europe/Berlin"
    [grid]
    import_max_kw = 1
    buy_price = "price"
    [demand.electricity]
    kw = "load"
    [demand.heat]
    kw = "热负荷"
    [renewable.roof]
    capacity_kw = 600
    measured = "pv"
    [store.battery]
    carrier = "electricity"
    capacity_kwh = 200
    max_kw = 1
    measured = "level"
"""


@cache
def reader_catalogue():
    return site_of(READER_SITE).catalogue


def understood(content, name=None, is_stream=False, **flags):
    """With a `name`, the flags of a column apply to that series, as with --as."""
    choice = ColumnChoice(**{key: flags.pop(key) for key in list(flags) if key in ColumnChoice.model_fields})
    options = TableOptions(**{"series": {name: choice} if name else {}, **flags})
    content = content.encode() if isinstance(content, str) else content
    table = parse_content(content, reader_catalogue(), options, choice, is_stream=is_stream)
    return understand(table, reader_catalogue())


def rows_read(content, name=None, **flags):
    """Of the one series in the file: each start in UTC, length in minutes, and value."""
    (readings,) = understood(content, name, **flags).series().values()
    return [
        (from_epoch(start).strftime("%m-%d %H:%M"), (end - start) / 60, round(value, 9))
        for start, end, value in zip(
            readings.start_s.tolist(), readings.end_s.tolist(), readings.value.tolist(), strict=True
        )
    ]


def workbook_bytes(**sheets):
    workbook, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(content)
    return content.getvalue()


def zip_bytes(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def values_read(content, name=None, **flags):
    return [value for _, _, value in rows_read(content, name, **flags)]
