"""Reads the requested columns of a Parquet file, a range of row groups at a time."""

import functools
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.names import Keys, find_columns
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.rows import Rows
from trilemma.pipelines.readers.values.text_values import as_text

MAGIC = b"PAR1"
_BATCH_CELLS = 1 << 19
_DAMAGE = (pa.ArrowException, OSError, UnicodeDecodeError)


@dataclass(frozen=True)
class Columns:
    """The requested columns of one schema.

    Attributes:
        small: whether the file has so few rows that it is read plainly, a row group at a time.
    """

    schema: pa.Schema
    paths: tuple[Keys, ...]
    types: tuple[pa.DataType, ...]
    options: ReadOptions
    small: bool = True

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """As the file spells them."""
        return tuple(".".join(path) for path in self.paths)

    @functools.cached_property
    def nested(self) -> bool:
        return any(map(pa.types.is_nested, self.types))

    @functools.cached_property
    def joinable(self) -> bool:
        """Whether batches of several files can be read as one.

        Dictionaries cannot, and a large file's text comes as one. Nor can numbers kept as text,
        whose decimal mark is each file's own.
        """
        values = len(self.types) - (self.options.user_column is not None)
        return self.small and all(
            pa.types.is_primitive(kind.field(0).type if pa.types.is_nested(kind) else kind)
            or (
                kind in (pa.string(), pa.large_string())
                and not (self.options.numeric and index < values)
            )
            for index, kind in enumerate(self.types)
        )

    def as_rows(self, batches: list[pa.RecordBatch]) -> Rows:
        batch = pa.concat_batches(batches) if batches[1:] else batches[0]
        columns = tuple(
            pc.struct_field(batch[path[0]], list(path[1:])) if path[1:] else batch[path[0]]
            for path in self.paths
        )

        def describe(records: np.ndarray) -> tuple[np.ndarray, pa.Array]:
            cells = (_as_python(column.take(records)) for column in columns)
            rows = (dict(zip(self.names, row, strict=True)) for row in zip(*cells, strict=True))
            text = [json.dumps(row, ensure_ascii=False, default=str) for row in rows]
            return records, pa.array(text, pa.string())

        return Rows(list(columns), None, describe, self.options.decimal)


class ParquetFile:
    """Attributes:
    columns: the requested ones.
    group_sizes: the rows in each row group.
    """

    def __init__(self, file: BinaryIO | pa.NativeFile, options: ReadOptions) -> None:
        self._source = file
        try:
            self._file = pq.ParquetFile(file, pre_buffer=False, page_checksum_verification=True)
            self._metadata = self._file.metadata
            self.columns = located(self._file.schema_arrow.remove_metadata(), options)
            self.group_sizes = [group.num_rows for group in self._groups()]
            self._step = self._batch_rows()
        except _DAMAGE as error:
            raise _damaged(error) from None
        if sum(self.group_sizes) > self._step // 8:
            self.columns = replace(self.columns, small=False)

    def batches(self, start: int, end: int | None) -> Iterator[pa.RecordBatch]:
        """The rows of row groups [start, end)."""
        sizes = self.group_sizes
        groups = [group for group in range(len(sizes))[start:end] if sizes[group]]
        try:
            for batch in self._batches(groups) if groups else ():
                batch.validate(full=True)  # Arrow's reader does not check that text is UTF-8
                yield batch
        except _DAMAGE as error:
            raise _damaged(error) from None

    def _groups(self) -> Iterator[pq.RowGroupMetaData]:
        return map(self._metadata.row_group, range(self._metadata.num_row_groups))

    def _batches(self, groups: list[int]) -> Iterator[pa.RecordBatch]:
        columns = self.columns
        names = list(dict.fromkeys(columns.names))
        if columns.small:  # the set-up below would cost more than it saves
            for group in groups:
                yield from self._file.read_row_group(group, names, use_threads=False).to_batches()
            return
        # Text that repeats is matched against the domain once per distinct value.
        repeating = pa.types.is_string(columns.types[0]) and not columns.options.numeric
        file = pq.ParquetFile(
            self._source,
            metadata=self._metadata,
            read_dictionary=names[:repeating],
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
        )
        for group in groups:  # one at a time, since each has a dictionary of its own
            yield from file.iter_batches(self._step, [group], names, use_threads=False)

    def _batch_rows(self) -> int:
        cells = len(self.columns.names)
        if self.columns.nested and self.group_sizes:
            group = max(self._groups(), key=lambda group: group.num_rows)
            longest = max(group.column(i).num_values for i in range(group.num_columns))
            cells += longest // max(1, group.num_rows)
        return max(1, _BATCH_CELLS // cells)


@functools.lru_cache(maxsize=8)
def located(schema: pa.Schema, options: ReadOptions) -> Columns:
    leaves = list(_leaves(schema, ()))
    found = find_columns(options.wanted, [".".join(path) for path, _ in leaves])
    paths, types = zip(*(leaves[i] for i in found), strict=True)
    return Columns(schema, paths, types, options)


def _leaves(fields: pa.Schema | pa.StructType, above: Keys) -> Iterator[tuple[Keys, pa.DataType]]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from _leaves(field.type, (*above, field.name))
        else:
            yield (*above, field.name), field.type


def _as_python(column: pa.Array) -> list[object]:
    """Python's own times hold neither nanoseconds nor every zone."""
    return (as_text(column) if pa.types.is_temporal(column.type) else column).to_pylist()


def _damaged(error: Exception) -> InputError:
    return InputError(f"the Parquet data is cut off or corrupt ({str(error).splitlines()[0]})")


PARQUET = ParquetFile
