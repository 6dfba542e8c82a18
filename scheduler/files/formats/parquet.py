"""Parquet. Only the wanted columns are read in full."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import SAMPLE_ROWS, Cell, Cells, CellTable, as_cell
from parkgrid.scheduler.files.limits import MOST_COLUMNS, MOST_ROWS, MOST_UNPACKED_BYTES, require_at_most
from parkgrid.scheduler.installation.extras import require_extra

PARQUET_SIGNATURE = b"PAR1"


@contextmanager
def _refusing_damage() -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        cause = str(error).split("\n")[0][:120].rstrip(".")
        raise InputError(f"is a damaged or half-written Parquet file ({cause}). Copy it again.") from None


class ParquetCells(CellTable):
    description = "Parquet"

    def __init__(self, content: bytes) -> None:
        require_extra("parquet", "Reading Parquet", "pyarrow")
        import pyarrow as pa
        import pyarrow.parquet as pq

        with _refusing_damage():
            outline = pq.ParquetFile(pa.BufferReader(content))
            metadata = outline.metadata
            groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
            self._rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
            require_at_most(self._rows, MOST_ROWS, "rows")
            require_at_most(metadata.num_columns, MOST_COLUMNS, "columns")
            require_at_most(sum(group.total_byte_size for group in groups), MOST_UNPACKED_BYTES, "bytes when unpacked")
            fields = [field for field in outline.schema_arrow if not pa.types.is_nested(field.type)]
            self._names = [field.name for field in fields]
            if not fields or len(set(self._names)) < len(fields):
                raise InputError("has no plain columns, or two of one name. Write it again as a flat table.")
            # Text stays a dictionary, or one long value repeated in every row would fill the memory.
            self._file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=self._names)
            units = [(field.metadata or {}).get(b"unit") or (field.metadata or {}).get(b"units") for field in fields]
            self.sample = [list(self._names)]
            if any(units):
                self.sample.append([f"[{unit.decode(errors='replace')}]" if unit else "" for unit in units])
            self._header_rows = len(self.sample)
            batches = self._file.iter_batches(SAMPLE_ROWS, columns=self._names, use_threads=False)
            for batch in batches:
                columns = [_cells(batch.column(name)).tolist() for name in self._names]
                self.sample += [list(row) for row in zip(*columns, strict=True)]
                if len(self.sample) >= SAMPLE_ROWS:
                    break
            del self.sample[SAMPLE_ROWS:]

    def columns(self, first_row: int, wanted: Mapping[int, str | None], width: int) -> dict[int, Cells]:
        require_at_most(8 * self._rows * len(wanted), MOST_UNPACKED_BYTES, "bytes when unpacked")
        if first_row < self._header_rows:
            raise InputError("has dates for the names of its columns. Write it again with a column of times.")
        with _refusing_damage():
            table = self._file.read([self._names[column] for column in wanted], use_threads=False)
            chunks = {column: table.column(self._names[column]).chunks for column in wanted}
            return {
                column: np.concatenate(list(map(_cells, own)))[first_row - self._header_rows :]
                for column, own in chunks.items()
            }

    def place(self, row: int) -> str:
        return f"row {row - self._header_rows + 1}"


def _cells(array: Any) -> Cells:
    import pyarrow as pa

    array.validate(full=True)
    if pa.types.is_dictionary(array.type):
        distinct = _cells(array.dictionary)
        distinct = np.append(distinct, np.array(["" if distinct.dtype == object else np.nan], dtype=distinct.dtype))
        return distinct[array.indices.cast(pa.int64()).fill_null(len(distinct) - 1).to_numpy()]
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    if pa.types.is_timestamp(array.type):
        # With a zone, Parquet holds instants in UTC. Without one, it holds what a wall clock showed.
        moments = array.to_numpy(zero_copy_only=False).astype("datetime64[ms]")
        texts = np.datetime_as_string(moments, timezone="UTC" if array.type.tz else "naive")
        return np.where(np.isnat(moments), "", texts).astype(object)
    cells: list[Cell] = [
        as_cell(value.decode(errors="replace") if isinstance(value, bytes) else value) for value in array.to_pylist()
    ]
    return np.array(cells, dtype=object)
