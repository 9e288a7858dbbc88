"""Chooses a text file's parser from its content, its name and the flags."""

import re
from dataclasses import dataclass, replace

import pyarrow as pa

from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.access_log import (
    FIELDS,
    AccessLogParser,
    detect_access_log,
    looks_like_access_log,
)
from trilemma.pipelines.readers.csv_header import detect_csv
from trilemma.pipelines.readers.csv_parser import CsvParser
from trilemma.pipelines.readers.json_parser import JsonParser, detect_json
from trilemma.pipelines.readers.line_parsers import LINE_COLUMN, line_parser
from trilemma.pipelines.readers.names import UnknownColumn, listing
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.rows import Parser
from trilemma.pipelines.readers.text_file import TextFile

_SAMPLE_LINES = 20
_SUFFIX = re.compile(
    r"\.(csv|tsv|tab|jsonl|ndjson|json)(?:[.-]\d+)?(?:\.(?:gz|bz2|zstd?|xz|zip))?$"
)
_BY_SUFFIX = {"tab": "tsv", "ndjson": "jsonl", "json": "jsonl"}
_FIRST_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")


@dataclass(frozen=True)
class Layout:
    """Attributes:
    body: the offset in the file's head at which its rows start.
    titles: the lines of text above the header, which are not read.
    """

    parser: Parser
    body: int = 0
    titles: int = 0


class Detector:
    """Remembers layouts, since a folder of many small files usually has only one."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._by_header: dict[tuple[bytes, int], Layout] = {}
        self._last: AccessLogParser | JsonParser | None = None

    def layout(self, file: TextFile) -> Layout | None:
        """None for a file with nothing in it."""
        if file.head_is_whole and not file.head.strip():
            return None
        if self._last and self._last.fits(file.head):
            return Layout(self._last)
        key = self._header_key(file)
        if key in self._by_header:
            return self._by_header[key]
        layout = self._detect(file)
        if isinstance(layout.parser, AccessLogParser | JsonParser):
            self._last = layout.parser
        if key and isinstance(layout.parser, CsvParser) and layout.body == len(key[0]):
            self._by_header[key] = layout
        return layout

    def _header_key(self, file: TextFile) -> tuple[bytes, int] | None:
        """The header and the commas in the next line, unless the rows could change the layout."""
        header = _FIRST_LINE.match(file.head)
        row = header and _FIRST_LINE.match(file.head, header.end())
        if not header or not row or b' "' in file.head:
            return None
        if self._options.numeric and (
            b"," not in header[0] or b'"' in file.head or b";" in header[0]
        ):
            return None
        return header[0], sum(map(row[0].count, b",;\t|"))

    def _detect(self, file: TextFile) -> Layout:
        options = self._options
        if options.pattern is not None:
            return Layout(line_parser(options))
        sample = [line for line in file.head[: 1 << 16].splitlines()[:200] if line.strip()]
        lines = pa.array(
            [line.decode("latin-1") + "\n" for line in sample[:_SAMPLE_LINES]], pa.string()
        )
        chosen = options.format or _format_of(file.name, lines, options)
        if chosen == "lines":
            return Layout(line_parser(options))
        if not options.columns:
            raise self._column_needed(file, chosen)
        if chosen == "access-log":
            return Layout(detect_access_log(lines, options))
        if chosen == "jsonl":
            return Layout(detect_json(file, options))
        try:
            return Layout(*detect_csv(file, options, tabs=chosen == "tsv"))
        except UnknownColumn:
            if options.columns == (LINE_COLUMN,) and not options.format and not _named(file.name):
                return Layout(line_parser(options))
            raise

    def _column_needed(self, file: TextFile, chosen: str) -> InputError:
        names: tuple[str, ...] = FIELDS
        everything = replace(self._options, columns=("*",), user_column=None)
        if chosen == "jsonl":
            names = detect_json(file, everything).names
        elif chosen != "access-log":
            names = detect_csv(file, everything, tabs=chosen == "tsv")[0].names
        return InputError(
            f"give --column, or --format lines for whole lines; the columns are {listing(names)}"
        )


def _named(name: str) -> str | None:
    suffix = _SUFFIX.search(name.lower())
    return _BY_SUFFIX.get(suffix[1], suffix[1]) if suffix else None


def _format_of(name: str, lines: pa.Array, options: ReadOptions) -> str:
    text = [line.strip() for line in lines.to_pylist()]
    named = _named(name)
    objects = sum(bool(re.match(r'\{\s*["}]', line)) for line in text)
    if text and (2 * objects > len(text) or re.fullmatch(r'\[|\{|\[\s*\{\s*".*', text[0])):
        return "jsonl"
    if looks_like_access_log(lines):
        return "access-log"
    if named == "jsonl" and not objects and options.columns:
        named = "jsonl" if not text or text[0][0] in '[{"' else None
    if named:
        return named
    return "csv" if options.columns or options.delimiter else "lines"
