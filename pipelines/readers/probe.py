"""Looks at the first rows before a job starts, so that most mistakes show at once."""

import dataclasses
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from trilemma.pipelines.errors import InputError, shown
from trilemma.pipelines.readers.numbers import as_lists, to_vectors
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.rows import Rows
from trilemma.pipelines.readers.scan import Scanned, Scanner
from trilemma.pipelines.readers.splits import InputFile, Piece

_FILES = 20
_ROWS = 1000


@dataclasses.dataclass(frozen=True)
class Probed:
    """Attributes:
    options: with wildcards replaced by the first file's columns, so all files agree on the order.
    vector_length: the usual length, if the one column holds vectors.
    """

    options: ReadOptions
    vector_length: int | None = None


def probe(files: list[InputFile], options: ReadOptions) -> Probed:
    if not any(file.size for file in files):
        raise InputError(f"the input is empty: {files[0].name} has no rows")
    first = _first_rows(files, options)
    if first is None:
        return Probed(options)
    names = first.names[: len(first.names) - (options.user_column is not None)]
    if not options.numeric:
        if len(names) > 1:
            raise InputError(f"--column matches {len(names)} columns, and a histogram needs one")
        return Probed(options)
    columns = list(zip(names, first.rows.columns, strict=False))
    if any("*" in name or "?" in name for name in options.columns):
        user = options.user_column and first.names[-1]  # a wildcard does not take the user's column
        columns = [(name, column) for name, column in columns if name != user]
        if not columns:
            raise InputError("--columns matches only the user's column")
        options = dataclasses.replace(options, columns=tuple(name for name, _ in columns))
    with first.piece.file.blamed():
        if len(columns) == 1 and (lists := as_lists(columns[0][1])) is not None:
            lengths = Counter(pc.list_value_length(lists).drop_null().to_pylist())
            return Probed(options, lengths.most_common(1)[0][0] if lengths else None)
        for name, column in columns[:_ROWS]:
            _require_numbers(
                name, Rows([column[:_ROWS]], None, first.rows.describe, first.rows.decimal)
            )
    return Probed(options)


def _first_rows(files: list[InputFile], options: ReadOptions) -> Scanned | None:
    """A JSON field may be rare, so it is unknown only if none of the first files shows it."""
    absent = None
    for file in [file for file in files if file.size][:_FILES]:
        scanner = Scanner(options)
        scanned = scanner.scan([Piece(0, file, 0, None, 0)])
        first = next((item for item in scanned if len(item.rows)), None)
        if scanner.absent:
            absent = absent or InputError(f"{file.name}: {scanner.absent}")
        elif first is not None:
            return first
    if absent:
        raise absent
    return None


def _require_numbers(name: str, sample: Rows) -> None:
    column = sample.columns[0]
    vectors, _ = to_vectors(sample, (name,), 1)
    if sample.rejected and not len(vectors):
        example = column[int(sample.rejected[0][1][0])].cast(pa.string()).as_py()
        raise InputError(f"the column {name!r} holds text such as {shown(example)}, not numbers")
