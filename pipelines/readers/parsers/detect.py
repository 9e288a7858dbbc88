"""Chooses a text file's format from its content, its name and the flags."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.names import UnknownColumn, listing
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.parsers.csv_parser import CsvParser
from trilemma.pipelines.readers.parsers.line_parsers import LINE_COLUMN, line_parser
from trilemma.pipelines.readers.parsers.text_format import Layout, TextFormat
from trilemma.pipelines.readers.parsers.units import may_be_units
from trilemma.pipelines.readers.registry import format_named, formats_of
from trilemma.pipelines.readers.rows import Block, Rows
from trilemma.pipelines.readers.text.text_file import TextFile

_SAMPLE_LINES = 20
_SUFFIX = re.compile(r"\.([a-z]+)(?:[.-]\d+)?$")
_PACKED = re.compile(r"(?:\.(?:gz|bz2|zstd?|xz|lz4|zip))+$")
_NUMBERED = re.compile(r"[\d*?]+")
_STRAY_LINES = 2
_FIRST_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")


class Detector:
    """Remembers layouts, since a folder of many small files usually has only one."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._by_header: dict[tuple[bytes, int], Layout] = {}
        self._last: Any = None

    def layout(self, file: TextFile) -> Layout | None:
        """None for a file with nothing in it."""
        if file.head_is_whole and not file.head.strip():
            return None
        if self._last and self._last.parser.fits(file.head):
            return self._last
        key = self._header_key(file)
        if key in self._by_header:
            return self._by_header[key]
        layout = self._detect(file)
        if hasattr(layout.parser, "fits") and not layout.cut:
            self._last = replace(layout, unsure=self._options.format is None)
        if key and isinstance(layout.parser, CsvParser) and layout.body == len(key[0]):
            self._by_header[key] = layout
        return layout

    def _header_key(self, file: TextFile) -> tuple[bytes, int] | None:
        """The header and the commas in the next line, unless the rows could change the layout."""
        header = _FIRST_LINE.match(file.head)
        row = header and _FIRST_LINE.match(file.head, header.end())
        if not header or not row or not self._options.header or may_be_units(row[0]):
            return None
        if self._options.numeric and (
            b"," not in header[0] or b'"' in file.head or b";" in header[0]
        ):
            return None
        return header[0], sum(map(row[0].count, b",;\t|"))

    def _detect(self, file: TextFile) -> Layout:
        options = self._options
        if options.pattern is not None:
            return Layout(line_parser(options), label="--pattern")
        sample = [s for line in file.head.splitlines()[:200] if (s := line.lstrip(b"\0")).strip()]
        lines = pa.array([s.decode("latin-1") + "\n" for s in sample[:_SAMPLE_LINES]], pa.string())
        name = options.format or _format_of(file, lines, options)
        chosen = format_named(name)
        if name != "lines" and not options.columns:
            names = chosen.layout(file, options.for_every_column()).parser.names
            raise InputError(
                "give --column, or --format lines for whole lines; "
                f"the columns are {listing(names)}"
            )
        if name == "csv" and self._means_lines(file):
            name, chosen = "lines", format_named("lines")
        layout = chosen.layout(file, options)
        layout = replace(layout, label=name + layout.label)
        if options.format or not options.header or name == "lines":
            return layout
        if chosen.line and self._has_header(file, lines, chosen.line):
            raise _mixed()
        strays = pc.sum(pc.match_substring_regex(lines, _rivals(name)), min_count=0).as_py()
        sure = options.user_column is None and len(lines) == _SAMPLE_LINES
        return replace(layout, unsure=not sure or strays > _STRAY_LINES)

    def _means_lines(self, file: TextFile) -> bool:
        """Whether `--column line` asks for whole lines."""
        options = self._options
        if set(options.wanted) != {LINE_COLUMN} or options.delimiter:
            return False
        if options.format or _named(file.name):
            return False
        try:
            format_named("csv").layout(file, options)
        except UnknownColumn:
            return True
        raise InputError("it could be CSV or plain lines; give --format csv or --format lines")

    def _has_header(self, file: TextFile, lines: pa.Array, own: str) -> bool:
        """Whether it starts as CSV does, whatever users wrote below."""
        if not len(lines) or pc.match_substring_regex(lines[:1], own)[0].as_py():
            return False
        try:
            header = format_named("csv").layout(file, self._options).parser.header or ""
        except UnknownColumn:
            return False
        return '":' not in header  # which the end of a cut JSON line would have


def require_one_format(label: str, block: Block, rows: Rows) -> None:
    """Stops at a line that another format would have read, had other lines come first."""
    name, data = label.partition(" ")[0], block.data
    texts = [rows.describe(records)[1] for _, records in rows.rejected]
    if not format_named(name).line and b'"' in data:
        suspect = b"{" in data or (b"]" in data and b'] "' in data)  # one byte is found sooner
        texts = [block.cut_at(np.array([0, len(data)]))] * suspect
    if any(pc.any(pc.match_substring_regex(text, _rivals(name))).as_py() for text in texts):
        raise _mixed()


def _rivals(own: str) -> str:
    formats = formats_of(TextFormat).items()
    return "|".join(found.line for name, found in formats if found.line and name != own)


def _mixed() -> InputError:
    return InputError("it has lines of more than one format; give --format to say which to read")


def _named(file_name: str) -> str | None:
    suffix = _SUFFIX.search(_PACKED.sub("", file_name.lower()))
    formats = formats_of(TextFormat).items()
    return next((name for name, found in formats if suffix and suffix[1] in found.suffixes), None)


def _format_of(file: TextFile, lines: pa.Array, options: ReadOptions) -> str:
    named = _named(file.name)
    if options.columns and not options.header and all(map(_NUMBERED.fullmatch, options.wanted)):
        return "tsv" if named == "tsv" else "csv"
    for name, found in formats_of(TextFormat).items():
        if found.claims(file, lines):
            return name
    text = [line.strip() for line in lines.to_pylist()]
    if named == "jsonl" and options.columns and text and not any(s[0] == "{" for s in text if s):
        named = named if text[0][:1] in '["' else None
    return named or ("csv" if options.columns or options.delimiter else "lines")
