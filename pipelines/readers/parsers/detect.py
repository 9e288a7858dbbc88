"""Chooses a text file's parser from its content, its name and the flags."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.names import UnknownColumn, listing
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.parsers.access_log import (
    FIELDS,
    AccessLogParser,
    detect_access_log,
    looks_like_access_log,
)
from trilemma.pipelines.readers.parsers.csv_header import detect_csv
from trilemma.pipelines.readers.parsers.csv_parser import CsvParser
from trilemma.pipelines.readers.parsers.json_parser import JsonParser, detect_json, sample_keys
from trilemma.pipelines.readers.parsers.line_parsers import LINE_COLUMN, line_parser
from trilemma.pipelines.readers.rows import Block, Parser, Rows
from trilemma.pipelines.readers.text.text_file import TextFile

_SAMPLE_LINES = 20
_SUFFIX = re.compile(
    r"\.(csv|tsv|tab|jsonl|ndjson|json)(?:[.-]\d+)?(?:\.(?:gz|bz2|zstd?|xz|zip))?$"
)
_BY_SUFFIX = {"tab": "tsv", "ndjson": "jsonl", "json": "jsonl"}
_NUMBERED = re.compile(r"[\d*?]+")
_STRAY_LINES = 2
_LINES_OF = {
    JsonParser: r'(?m)^[ \t]*\{[ \t]*"[^"].*\}[ \t]*$',
    AccessLogParser: r'\[[^\]"\n]+\] "(?:[^"\\\n]|\\.)*" \d\d\d [-\d]',
}
_FIRST_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")


@dataclass(frozen=True)
class Layout:
    """Attributes:
    body: the offset in the file's head at which its rows start.
    titles: the lines of text above the header, which are not read.
    unsure: whether one user's lines could have chosen the format, so that each block is checked.
    """

    parser: Parser
    body: int = 0
    titles: int = 0
    unsure: bool = False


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
            return Layout(self._last, unsure=self._options.format is None)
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
        if not header or not row or not self._options.header:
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
        sample = [line for line in file.head.lstrip(b"\0").splitlines()[:200] if line.strip()][
            :_SAMPLE_LINES
        ]
        lines = pa.array([line.decode("latin-1") + "\n" for line in sample], pa.string())
        chosen = options.format or _format_of(file.name, lines, options)
        if chosen == "lines":
            return Layout(line_parser(options))
        if not options.columns:
            raise self._column_needed(file, chosen)
        if chosen in ("csv", "tsv"):
            layout = self._delimited(file, chosen)
        else:
            json = chosen == "jsonl"
            layout = Layout(
                detect_json(file, options) if json else detect_access_log(lines, options)
            )
        if options.format or not options.header:
            return layout
        if chosen not in ("csv", "tsv") and self._has_header(file, lines, layout.parser):
            raise _mixed()
        strays = pc.sum(
            pc.match_substring_regex(lines, _rivals(layout.parser)), min_count=0
        ).as_py()
        sure = options.user_column is None and len(lines) == _SAMPLE_LINES
        return replace(layout, unsure=not sure or strays > _STRAY_LINES)

    def _delimited(self, file: TextFile, chosen: str) -> Layout:
        options = self._options
        maybe_lines = set(options.wanted) == {LINE_COLUMN} and not options.delimiter
        maybe_lines &= not options.format and not _named(file.name)
        try:
            layout = Layout(*detect_csv(file, options, tabs=chosen == "tsv"))
        except UnknownColumn:
            if maybe_lines:
                return Layout(line_parser(options))
            raise
        if maybe_lines:
            raise InputError("it could be CSV or plain lines; give --format csv or --format lines")
        return layout

    def _has_header(self, file: TextFile, lines: pa.Array, parser: Parser) -> bool:
        """Whether it starts as CSV does, whatever users wrote below."""
        own = next(pattern for kind, pattern in _LINES_OF.items() if isinstance(parser, kind))
        if not len(lines) or pc.match_substring_regex(lines[:1], own)[0].as_py():
            return False
        try:
            header = detect_csv(file, self._options, tabs=False)[0].header or ""
        except UnknownColumn:
            return False
        return '":' not in header  # which the end of a cut JSON line would have

    def _column_needed(self, file: TextFile, chosen: str) -> InputError:
        names: tuple[str, ...] = FIELDS
        everything = replace(self._options, columns=("*",), user_column=None)
        if chosen == "jsonl":
            names = tuple(dict.fromkeys(map(".".join, sample_keys(file, everything))))
        elif chosen != "access-log":
            names = detect_csv(file, everything, tabs=chosen == "tsv")[0].names
        return InputError(
            f"give --column, or --format lines for whole lines; the columns are {listing(names)}"
        )


def require_one_format(parser: Parser, block: Block, rows: Rows) -> None:
    """Stops at a line that another format would have read, had other lines come first."""
    texts = [rows.describe(records)[1] for _, records in rows.rejected]
    data = block.data
    if not isinstance(parser, tuple(_LINES_OF)) and b'"' in data:
        suspect = b"{" in data or (b"]" in data and b'] "' in data)  # one byte is found sooner
        texts = [block.cut_at(np.array([0, len(data)]))] * suspect
    if any(pc.any(pc.match_substring_regex(text, _rivals(parser))).as_py() for text in texts):
        raise _mixed()


def _rivals(parser: Parser) -> str:
    return "|".join(lines for kind, lines in _LINES_OF.items() if not isinstance(parser, kind))


def _mixed() -> InputError:
    return InputError("it has lines of more than one format; give --format to say which to read")


def _named(name: str) -> str | None:
    suffix = _SUFFIX.search(name.lower())
    return _BY_SUFFIX.get(suffix[1], suffix[1]) if suffix else None


def _format_of(name: str, lines: pa.Array, options: ReadOptions) -> str:
    text = [line.strip() for line in lines.to_pylist()]
    named = _named(name)
    if options.columns and not options.header and all(map(_NUMBERED.fullmatch, options.wanted)):
        return "tsv" if named == "tsv" else "csv"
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
