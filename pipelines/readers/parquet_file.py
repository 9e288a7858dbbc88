"""Reads the requested columns of a Parquet file, a range of row groups at a time."""

import functools
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.names import find_columns
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.rows import Rows

MAGIC = b"PAR1"
_BATCH_CELLS = 1 << 19
_DAMAGE = (pa.ArrowException, OSError, UnicodeDecodeError)

Path = tuple[str, ...]


class ParquetFile:
    """Attributes:
    names: the requested columns, as the file spells them.
    """

    def __init__(self, file: BinaryIO | pa.NativeFile, options: ReadOptions) -> None:
        self._source, self._options = file, options
        try:
            self._file = pq.ParquetFile(file, pre_buffer=False, page_checksum_verification=True)
            self._metadata = self._file.metadata
            self._paths, self._types = _located(
                self._file.schema_arrow.remove_metadata(), options.wanted
            )
        except _DAMAGE as error:
            raise _damaged(error) from None
        self.names = tuple(".".join(path) for path in self._paths)

    def group_sizes(self) -> list[int]:
        return [self._metadata.row_group(i).num_rows for i in range(self._metadata.num_row_groups)]

    def rows(self, start: int, end: int | None) -> Iterator[Rows]:
        """The rows of row groups [start, end). Record numbers count from the file's first row."""
        sizes = self.group_sizes()
        first = sum(sizes[:start])
        groups = [group for group in range(len(sizes))[start:end] if sizes[group]]
        try:
            for batch in self._batches(groups, sum(sizes)) if groups else ():
                yield self._as_rows(batch, first)
                first += len(batch)
        except _DAMAGE as error:
            raise _damaged(error) from None

    def _batches(self, groups: list[int], total: int) -> Iterator[pa.RecordBatch]:
        columns, step = list(dict.fromkeys(self.names)), self._batch_rows()
        if total <= step // 8:  # for a small file, the set-up below costs more than it saves
            for group in groups:
                yield from self._file.read_row_group(group, columns, use_threads=False).to_batches()
            return
        # Text that repeats is matched against the domain once per distinct value.
        repeating = pa.types.is_string(self._types[0]) and not self._options.numeric
        file = pq.ParquetFile(
            self._source,
            metadata=self._metadata,
            read_dictionary=self.names[:repeating],
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
        )
        for group in groups:  # one at a time, since each has a dictionary of its own
            yield from file.iter_batches(step, [group], columns, use_threads=False)

    def _batch_rows(self) -> int:
        cells = len(self.names)
        if any(map(pa.types.is_nested, self._types)):
            groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
            group = max(groups, key=lambda group: group.num_rows)
            longest = max(group.column(i).num_values for i in range(group.num_columns))
            cells += longest // max(1, group.num_rows)
        return max(1, _BATCH_CELLS // cells)

    def _as_rows(self, batch: pa.RecordBatch, first: int) -> Rows:
        columns = [
            pc.struct_field(batch[path[0]], list(path[1:])) if path[1:] else batch[path[0]]
            for path in self._paths
        ]

        def describe(records: np.ndarray) -> tuple[np.ndarray, pa.Array]:
            text = [str(row) for row in batch.take(records).to_pylist()]
            return records + first, pa.array(text, pa.string())

        return Rows(columns, None, describe, self._options.decimal)


@functools.lru_cache(maxsize=8)
def _located(schema: pa.Schema, wanted: tuple[str, ...]) -> tuple[list[Path], list[pa.DataType]]:
    leaves = list(_leaves(schema, ()))
    found = [leaves[i] for i in find_columns(wanted, [".".join(path) for path, _ in leaves])]
    return [path for path, _ in found], [kind for _, kind in found]


def _leaves(fields: pa.Schema | pa.StructType, above: Path) -> Iterator[tuple[Path, pa.DataType]]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from _leaves(field.type, (*above, field.name))
        else:
            yield (*above, field.name), field.type


def _damaged(error: Exception) -> InputError:
    return InputError(f"the Parquet data is cut off or corrupt ({str(error).splitlines()[0]})")
