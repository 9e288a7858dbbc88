"""Parses CSV and TSV with Arrow, keeping every value as text."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from trilemma.pipelines.readers import quotes
from trilemma.pipelines.readers.rows import BadLine, Block, Rows, as_mask, flat, is_blank
from trilemma.pipelines.readers.text_file import record_ends

_TOTAL = re.compile(rb'[ "]*(?:(?:grand )?totals?|sum|summe|gesamt):?[ "]*', re.IGNORECASE)
_TOTAL_ROW_BYTES = 4096


@dataclass(frozen=True)
class CsvParser:
    """Attributes:
    width: the number of fields that a row must have.
    positions: the requested columns among them.
    header: its text, to skip it where files were joined.
    padded: whether a space follows each delimiter, which hides quotes from Arrow.
    """

    delimiter: str
    quoting: bool
    width: int
    positions: tuple[int, ...]
    names: tuple[str, ...]
    header: str | None
    padded: bool
    decimal: str | None

    @property
    def quoted_delimiter(self) -> str | None:
        return self.delimiter if self.quoting else None

    def total_row_start(self, data: bytes, numeric: bool) -> int | None:
        """Where the last line starts, if it looks like the row of sums under a spreadsheet."""
        tail = data[-_TOTAL_ROW_BYTES:].rstrip(b" \n,;\t")
        start = data.rfind(b"\n", 0, max(0, len(data) - _TOTAL_ROW_BYTES) + len(tail)) + 1
        cells = data[start : data.index(b"\n", start)].split(self.delimiter.encode())
        if len(cells) == self.width > 1 and _TOTAL.fullmatch(cells[0]):
            return start if numeric or not all(cell.strip(b' "') for cell in cells) else None
        return None

    def parse(self, block: Block) -> Iterator[Rows]:
        data = block.data
        has_quotes = self.quoting and b'"' in data
        if has_quotes and self.padded:
            block = Block(data := self._without_padding(block))
        columns, misfits = self._read(data)
        count = len(columns[0]) + len(misfits)
        unclosed = has_quotes and quotes.is_inside(
            lambda a, b: data[a:b], 0, len(data), self.delimiter
        )
        if has_quotes and (unclosed or count != block.line_count):
            line = quotes.runaway_quote(data, block.edges[1:], self.delimiter)
            if line is not None:
                raise BadLine(
                    line,
                    "a quote opens here and swallows the lines after it; mend it, or give "
                    "--no-quoting if quotes are ordinary characters in this file",
                )
        records = _Records(block, self.delimiter if count != block.line_count else None)
        rows = Rows(columns, None, records.describe, self.decimal)
        if len(misfits):
            rows.records = np.delete(np.arange(count), misfits)
            real = misfits[~self._is_filler(records.text.take(misfits))]
            rows.reject_records(real, f"it does not have the {self.width} fields of the other rows")
        if unclosed:
            rows.drop(rows.numbers() == count - 1, "it ends inside quotes")
        self._drop_filler(rows, records)
        yield rows

    def _read(self, data: bytes) -> tuple[list[pa.Array], np.ndarray]:
        """The columns, and the numbers of the records with another number of fields."""
        misfits: list[int] = []

        def skip(row: Any) -> str:
            misfits.append(row.number - 1)
            return "skip"

        wanted = [str(position) for position in dict.fromkeys(self.positions)]
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(data) + 1,
                column_names=[str(position) for position in range(self.width)],
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self.delimiter,
                quote_char='"' if self.quoting else False,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=skip,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(wanted, pa.string()),
                include_columns=wanted,
            ),
        )
        columns = dict(zip(wanted, table.columns, strict=True))
        return [flat(columns[str(p)]) for p in self.positions], np.array(misfits, np.int64)

    def _without_padding(self, block: Block) -> bytes:
        """Removes the spaces around quoted fields that lie within one line."""
        mark = f"\\x{ord(self.delimiter):02x}"
        field = rf' *("(?:[^"\n]|"")*") *([{mark}\n])|([^{mark}\n]*[{mark}\n])'
        lines = pc.replace_substring_regex(block.lines, field, r"\1\2\3")
        return lines.buffers()[2].to_pybytes()[: pc.sum(pc.binary_length(lines)).as_py()]

    def _is_filler(self, records: pa.Array) -> np.ndarray:
        """Blank rows, and the header again."""
        if self.header is None:
            return is_blank(records, self.delimiter)
        header = pc.equal(pc.utf8_trim(records, "\ufeff\n"), self.header.strip("\ufeff"))
        return is_blank(records, self.delimiter + '"') | as_mask(header)

    def _drop_filler(self, rows: Rows, records: "_Records") -> None:
        """Looks at the whole record only where the first column could belong to filler."""
        column = rows.columns[0]
        if not len(column):
            return
        offsets = np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, 4 * column.offset)
        lengths = np.diff(offsets)
        suspect = lengths == 0
        if offsets[-1]:
            first = np.frombuffer(column.buffers()[2], np.int8).take(offsets[:-1], mode="clip")
            suspect |= first <= ord(" ")  # blanks, and the first bytes of all that is not ASCII
            if name := self.header and self.names[0].encode():
                suspect |= (first == name[0]) & (lengths >= len(name)) & (lengths <= len(name) + 4)
        if suspect.any():
            suspect[suspect] = self._is_filler(records.text.take(rows.numbers()[suspect]))
            rows.drop(suspect)


class _Records:
    """A block's records, found only if a row has to be looked at."""

    def __init__(self, block: Block, quoted_delimiter: str | None) -> None:
        self._block, self._delimiter = block, quoted_delimiter

    @functools.cached_property
    def _edges(self) -> np.ndarray:
        if self._delimiter is None:
            return self._block.edges
        ends = record_ends(self._block.data, self._delimiter)
        return np.unique(np.concatenate([[0], ends, [len(self._block.data)]]))

    @functools.cached_property
    def text(self) -> pa.Array:
        return self._block.cut_at(self._edges)

    def describe(self, records: np.ndarray) -> tuple[np.ndarray, pa.Array]:
        return self._block.edges.searchsorted(self._edges[records]), self.text.take(records)
