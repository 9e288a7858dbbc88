"""Reads a task's pieces of files into rows, and accounts for every record that gives none."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trilemma.pipelines import storage
from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.diagnostics import Diagnostics, Reject
from trilemma.pipelines.readers.files.splits import InputFile, Piece, is_parquet
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.parsers import totals
from trilemma.pipelines.readers.parsers.csv_parser import CsvParser
from trilemma.pipelines.readers.parsers.detect import Detector
from trilemma.pipelines.readers.parsers.mixtures import require_one_format
from trilemma.pipelines.readers.parsers.parquet_file import Columns, ParquetFile
from trilemma.pipelines.readers.rows import BadLine, Block, Parser, Rows, as_mask
from trilemma.pipelines.readers.text import quotes
from trilemma.pipelines.readers.text.encodings import DAMAGE, to_utf8
from trilemma.pipelines.readers.text.text_file import BLOCK_BYTES, TextFile, with_plain_newlines
from trilemma.schemes.wording import counted

T = TypeVar("T")
_EXAMPLES = 5


@dataclass(frozen=True)
class _Segment:
    """Lines or Parquet rows of one piece. `line` is the first one's number, `size` their bytes."""

    piece: Piece
    line: int
    lines: int
    data: bytes | pa.RecordBatch
    size: int
    unit: str = "line"
    unsure: str = ""  # the format's label, if its blocks must be checked


@dataclass(frozen=True)
class Scanned:
    """Rows, and where they came from. Its reader may reject more before asking for the next."""

    rows: Rows
    names: tuple[str, ...]
    piece: Piece


class Scanner:
    """Attributes:
    diagnostics: complete once `scan` is exhausted.
    absent: why the last JSON file seemed to lack a requested field, if it did.
    parser, label: those of the last file that had a layout, even if it had no rows.
    """

    def __init__(
        self,
        options: ReadOptions,
        keep_rejects: Callable[[list[Reject], list[str]], None] | None = None,
        advance: Callable[[int], None] = lambda size: None,
    ) -> None:
        self._options, self._keep_rejects, self._advance = options, keep_rejects, advance
        self._detector = Detector(options)
        self.diagnostics = Diagnostics()
        self.absent: str | None = None
        self.parser: Parser | Columns | None = None
        self.label = ""
        # Small files with one layout wait here, to be parsed together.
        self._parser: Parser | Columns | None = None
        self._waiting: list[_Segment] = []
        self._waiting_bytes = 0

    def scan(self, pieces: list[Piece]) -> Iterator[Scanned]:
        for piece in pieces:
            yield from self._read(piece)
        yield from self._flush()

    def _read(self, piece: Piece) -> Iterator[Scanned]:
        with storage.open_read(piece.file.path, piece.file.size) as raw:
            parquet = is_parquet(raw, piece.file.name, self._options)
            segments: Iterator[tuple[Parser | Columns, _Segment]] = (
                self._read_parquet(piece, raw) if parquet else self._read_text(piece, raw)
            )
            for parser, segment in _blaming(piece.file, segments):
                if parser != self._parser:
                    yield from self._flush()
                self._parser = parser
                self._waiting.append(segment)
                self._waiting_bytes += segment.size
                if self._waiting_bytes >= BLOCK_BYTES // 2 or not _can_wait(parser, segment):
                    yield from self._flush()

    def _flush(self) -> Iterator[Scanned]:
        segments, self._waiting, self._waiting_bytes = self._waiting, [], 0
        if not segments or self._parser is None:
            return
        if isinstance(self._parser, Columns):
            rows = self._parser.as_rows([segment.data for segment in segments])
            rows.only_shape = self._options.only_shape
            yield Scanned(rows, self._parser.names, segments[0].piece)
            self._account(rows, segments)
        else:
            yield from self._parse(self._parser, segments)

    def _read_parquet(self, piece: Piece, raw: BinaryIO) -> Iterator[tuple[Columns, _Segment]]:
        file = ParquetFile(_for_arrow(piece.file, raw), self._options)
        self.parser, self.label = file.columns, "parquet"
        row = sum(file.group_sizes[: piece.start])
        for batch in file.batches(piece.start, piece.end):
            self._advance(0)
            size = batch.get_total_buffer_size()
            yield file.columns, _Segment(piece, row, len(batch), batch, size, "row")
            row += len(batch)
        self._advance(piece.size)

    def _read_text(self, piece: Piece, raw: BinaryIO) -> Iterator[tuple[Parser, _Segment]]:
        file = TextFile(raw, piece.file.name, self._options.encoding)
        layout = self._detector.layout(file)
        if layout is None:
            return
        notes, name = self.diagnostics.notes, piece.file.name
        self.parser, self.label = layout.parser, layout.label
        self.absent = getattr(layout.parser, "absent", None)
        if self.absent:
            notes.setdefault("absent", f"In the first lines of {name}, {self.absent}.")
        if layout.titles:
            skipped = counted(layout.titles, "line")
            notes.setdefault("titles", f"Skipped {skipped} above the header of {name}.")
        line = len(file.head[: layout.body].splitlines()) if piece.start == 0 else 0
        reported = 0
        for parser, block in layout.blocks(file, piece.start, piece.end):
            done = min(max(raw.tell() - piece.start, reported), piece.size)
            self._advance(done - reported)
            reported = done
            if not block:
                continue
            data, guessed = to_utf8(with_plain_newlines(block), file.encoding)
            if guessed:
                notes.setdefault(
                    "encoding",
                    f"{name} is not UTF-8, and was read as Windows-1252. "
                    "If it is in another encoding, give --encoding.",
                )
            if isinstance(parser, CsvParser):
                total = totals.total_row_start(parser, data, file)
                if total is not None:
                    notes.setdefault("total", f"Skipped the row of totals at the end of {name}.")
                    data = data[:total] + b"\n"
            segment = _Segment(
                piece,
                line,
                Block(data).line_count,
                data,
                len(data),
                unsure=layout.label * layout.unsure,
            )
            line += segment.lines
            yield parser, segment
        self._advance(piece.size - reported)
        if piece.start or piece.end is not None:
            self.diagnostics.pieces.append((piece.number, piece.start, line))

    def _parse(self, parser: Parser, segments: list[_Segment]) -> Iterator[Scanned]:
        data = b"".join(segment.data for segment in segments)
        damaged = False
        if not data.isascii():
            damaged = DAMAGE.encode() in data
            data = data.replace(b"\n\xef\xbb\xbf", b"\n")  # the marks of files that were joined
            data = data.removeprefix(b"\xef\xbb\xbf")
        block = Block(data)
        block.line_count = sum(segment.lines for segment in segments)
        try:
            for rows in _blaming(segments[0].piece.file, _checked(parser, block, segments)):
                rows.only_shape = self._options.only_shape
                for index in range(len(rows.columns) if damaged else 0):
                    if pa.types.is_string((column := rows.columns[index]).type):
                        mask = as_mask(pc.match_substring(column, DAMAGE))
                        rows.drop(mask, "it is not valid text; if it is not UTF-8, give --encoding")
                yield Scanned(rows, parser.names, segments[0].piece)
                self._account(rows, segments)
        except BadLine as error:
            place = _locate(segments, np.array([error.line]), "")[0]
            after = f" after byte {place.start}" if place.start else ""
            raise InputError(f"{place.file} line {place.line + 1}{after}: {error}") from None

    def _account(self, rows: Rows, segments: list[_Segment]) -> None:
        kept: list[tuple[Reject, str]] = []
        for reason, records in rows.rejected:
            self.diagnostics.reasons[reason] += len(records)
            lines, text = rows.describe(records if self._keep_rejects else records[:_EXAMPLES])
            rejects = _locate(segments, lines, reason)
            self.diagnostics.add_examples(rejects[:_EXAMPLES])
            kept += zip(rejects, text.to_pylist(), strict=True)
        if self._keep_rejects and kept:
            kept.sort()
            texts = [text.removesuffix("\n").replace(DAMAGE, "\ufffd") for _, text in kept]
            self._keep_rejects([reject for reject, _ in kept], texts)


def _blaming(file: InputFile, items: Iterator[T]) -> Iterator[T]:
    with file.blamed():
        yield from items


def _checked(parser: Parser, block: Block, segments: list[_Segment]) -> Iterator[Rows]:
    for rows in parser.parse(block):
        if label := max(segment.unsure for segment in segments):
            require_one_format(label, block, rows)
        if isinstance(parser, CsvParser):
            totals.reject_total_users(parser, rows)
        yield rows


def _can_wait(parser: Parser | Columns, segment: _Segment) -> bool:
    """Whether the next file may be joined to it. An open quote would swallow that file."""
    if isinstance(parser, Columns):
        return parser.joinable
    data = segment.data
    if parser.quoted_delimiter is None or b'"' not in data:
        return True
    return not quotes.is_inside(lambda a, b: data[a:b], 0, len(data), parser.quoted_delimiter)


def _for_arrow(file: InputFile, raw: BinaryIO) -> BinaryIO | pa.NativeFile:
    """Arrow's own kinds of file spare it Python's lock."""
    if file.size <= BLOCK_BYTES:
        return pa.BufferReader(raw.read())
    return raw if storage.is_url(file.path) else pa.OSFile(os.fsencode(file.path))


def _locate(segments: list[_Segment], lines: np.ndarray, reason: str) -> list[Reject]:
    firsts = np.cumsum([0, *(segment.lines for segment in segments[:-1])])
    found = []
    for line, index in zip(lines.tolist(), firsts.searchsorted(lines, "right") - 1, strict=True):
        segment, piece = segments[index], segments[index].piece
        within = segment.line + line - int(firsts[index])
        found.append(
            Reject(piece.number, piece.start, within, piece.file.name, segment.unit, reason)
        )
    return found
