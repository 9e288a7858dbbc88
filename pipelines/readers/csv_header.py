"""Finds a delimited file's delimiter, header and decimal mark in its first lines."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass, replace

import pyarrow as pa

from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.csv_parser import CsvParser
from trilemma.pipelines.readers.encodings import DAMAGE, to_utf8
from trilemma.pipelines.readers.names import UnknownColumn, find_columns
from trilemma.pipelines.readers.numbers import decimal_mark
from trilemma.pipelines.readers.options import MAX_LINE_BYTES, ReadOptions
from trilemma.pipelines.readers.text_file import TextFile, record_ends
from trilemma.schemes.domain import BLANKS

_DELIMITERS = ",;\t|"
_SAMPLE_RECORDS = 100
_SAMPLE_CELLS = 100_000
_MAX_TITLE_RECORDS = 30
_MAX_FULL_TITLE_RECORDS = 5

csv.field_size_limit(2 * MAX_LINE_BYTES)


@dataclass(frozen=True)
class _Record:
    cells: list[str]
    text: str
    end: int

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip(BLANKS)) for cell in self.cells)


@dataclass(frozen=True)
class _Candidate:
    """One way to read the head: a delimiter, and a record as the header."""

    delimiter: str
    titles: int
    header: _Record | None
    below: list[_Record]

    @property
    def width(self) -> int:
        """The header's width, or the rows' if they differ only by empty cells at the end."""
        widths = Counter(len(record.cells) for record in self.below)
        usual = widths.most_common(1)[0][0] if widths else 0
        if self.header is None:
            return usual
        named = len(self.header.cells)
        longer = (
            [r for r in self.below if len(r.cells) == usual] if usual > named else [self.header]
        )
        spare = (cell for record in longer for cell in record.cells[min(usual, named) :])
        return usual if usual and not any(cell.strip(BLANKS) for cell in spare) else named

    @property
    def names(self) -> list[str]:
        if self.header is None:
            return [str(number) for number in range(1, self.width + 1)]
        return [cell.strip(BLANKS) for cell in self.header.cells[: self.width]]

    @property
    def rank(self) -> tuple[bool, bool, bool, int]:
        width = self.width
        fitting = sum(len(record.cells) == width for record in self.below)
        return 2 * fitting >= len(self.below), width > 1, any(self.names[1:]), -self.titles


def detect_csv(file: TextFile, options: ReadOptions, tabs: bool) -> tuple[CsvParser, int, int]:
    """The parser, the offset of the first row in the head, and the number of title lines."""
    hint = re.match(rb'"?sep=([ -~\t])"?(\r\n|\r|\n)', file.head)  # Excel's
    start = hint.end() if hint else 0
    delimiters = options.delimiter or (hint[1].decode() if hint else "\t" * tabs + _DELIMITERS)
    candidates = [
        candidate
        for delimiter in dict.fromkeys(delimiters)
        for candidate in _candidates(_records(file, start, delimiter, options), delimiter, options)
    ]
    if not candidates:
        raise InputError("it has no header and no rows")
    best, positions = _best(sorted(candidates, key=lambda c: c.rank, reverse=True), options)
    delimiter, decimal = best.delimiter, options.decimal
    if options.numeric:
        if (
            best.width == 1
            and not options.delimiter
            and any(re.search(r"\d,\d", r.text) for r in best.below)
        ):
            # A comma between digits in a file of one column is part of a number.
            return detect_csv(file, replace(options, delimiter=";"), tabs=False)
        values = positions[: len(positions) - (options.user_column is not None)]
        cells = [r.cells[p] for r in best.below if len(r.cells) == best.width for p in values]
        semicolons = delimiter == ";" and best.width > 1
        decimal = decimal or decimal_mark(pa.array(cells, pa.string()), semicolons)
    names = best.names
    parser = CsvParser(
        delimiter=delimiter,
        quoting=options.quoting,
        width=best.width,
        positions=tuple(positions),
        names=tuple(names[position] for position in positions),
        header=best.header.text if best.header and best.width > 1 else None,
        padded=any(
            f'{delimiter} "' in r.text or f"{delimiter} " in (best.header or r).text
            for r in best.below
        ),
        decimal=decimal,
    )
    return parser, best.header.end if best.header else start, best.titles


def _records(file: TextFile, start: int, delimiter: str, options: ReadOptions) -> list[_Record]:
    """The first records that are not blank."""
    head = file.head[start:]
    ends = record_ends(head, delimiter if options.quoting else None)[
        : 10 * _SAMPLE_RECORDS
    ].tolist()
    if file.head_is_whole and len(ends) < 10 * _SAMPLE_RECORDS:
        ends.append(len(head))
    records, cell_count = [], 0
    for low, high in itertools.pairwise([0, *ends]):
        text = to_utf8(head[low:high], file.encoding)[0].decode().rstrip("\r\n")
        if not text.strip(BLANKS + delimiter):
            continue
        cells = text.split(delimiter)
        if options.quoting and '"' in text:
            with contextlib.suppress(csv.Error):
                cells = next(
                    csv.reader([text], delimiter=delimiter, skipinitialspace=delimiter != " ")
                )
        records.append(_Record(cells, text, start + high))
        cell_count += len(cells)
        if len(records) >= (_SAMPLE_RECORDS if cell_count < _SAMPLE_CELLS else 4):
            break
    return records


def _candidates(records: list[_Record], delimiter: str, options: ReadOptions) -> list[_Candidate]:
    if not options.header:
        return [_Candidate(delimiter, 0, None, records)] if records else []
    found = []
    filled = [record.filled for record in records[: _MAX_TITLE_RECORDS + 1]]
    for titles, cells in enumerate(filled):
        # Many full rows above would mean that this is a data row that looks like a header.
        if sum(above >= cells for above in filled[:titles]) <= _MAX_FULL_TITLE_RECORDS:
            found.append(_Candidate(delimiter, titles, records[titles], records[titles + 1 :]))
    return found


def _best(ranked: list[_Candidate], options: ReadOptions) -> tuple[_Candidate, list[int]]:
    """The first candidate that has the requested columns, and their positions."""
    errors = []
    for candidate in ranked:
        try:
            return candidate, find_columns(options.wanted, candidate.names)
        except UnknownColumn as error:
            errors.append((candidate, error))
    # List the columns of the likeliest header: the first full row under the best delimiter.
    usable = [pair for pair in errors if pair[0].rank[:2] == ranked[0].rank[:2] and pair[0].below]
    likely, unknown = max(usable or errors[:1], key=lambda pair: sum(map(bool, pair[0].names)))
    if DAMAGE in "".join(likely.names):
        hint = ". The header is not UTF-8; give --encoding"
    elif not options.header:
        hint = ". With --no-header, columns go by number"
    elif likely.width == 1:
        hint = ". If these are not the columns, give --delimiter, --format or --pattern"
    elif any(re.fullmatch(r"[-+.,\d]+", name) for name in likely.names):
        hint = ". If the file has no header, give --no-header and a column number"
    else:
        hint = ""
    raise UnknownColumn(f"{unknown}{hint}")
