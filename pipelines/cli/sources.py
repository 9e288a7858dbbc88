"""Turns the input, domain and bounds flags into files to read and a space to encode in."""

import argparse
import dataclasses
import os
from collections.abc import Sequence

from trilemma.pipelines import storage
from trilemma.pipelines.errors import InputError, as_input_error
from trilemma.pipelines.readers.domain_file import read_domain
from trilemma.pipelines.readers.line_parsers import line_parser
from trilemma.pipelines.readers.names import find_columns, listing, loose
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.probe import probe
from trilemma.pipelines.readers.splits import InputFile, list_files
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.domain import Domain


@dataclasses.dataclass(frozen=True)
class Source:
    """Checked inputs. `vector_length` is set if the one column holds vectors."""

    files: list[InputFile]
    options: ReadOptions
    vector_length: int | None
    notes: tuple[str, ...] = ()


def open_source(flags: argparse.Namespace, task: str, columns: Sequence[str] = ()) -> Source:
    """`columns` are a protocol's, which are read if no flag names any."""
    if task == "frequency" and flags.columns:
        raise InputError("a histogram counts one column; give --column, not --columns")
    if flags.pattern is not None and flags.format not in (None, "lines"):
        raise InputError("give --pattern or --format, not both")
    options = ReadOptions(
        columns=tuple(flags.columns or ([flags.column] if flags.column else columns)),
        numeric=task == "mean",
        user_column=flags.user_column,
        format=flags.format,
        pattern=flags.pattern,
        encoding=flags.encoding,
        delimiter=flags.delimiter,
        decimal=flags.decimal,
        header=not flags.no_header,
        quoting=not flags.no_quoting,
    )
    if options.pattern is not None:
        line_parser(options)  # a bad pattern is no file's fault
    last = flags.inputs[-1]
    if flags.columns and flags.inputs[1:] and last.isidentifier() and not os.path.exists(last):
        raise InputError(f"{last} does not exist; if it is a column, write --columns A,{last}")
    files = list_files(flags.inputs)
    probed = probe(files, options, sized=bool(columns or getattr(flags, "dimension", None)))
    return Source(files, probed.options, probed.vector_length, probed.notes)


def space_of(
    flags: argparse.Namespace, task: str, source: Source | None = None
) -> tuple[Domain | Bounds, list[str]]:
    """The domain or bounds, and notes for the operator."""
    given = {
        "--domain": "frequency",
        "--ignore-case": "frequency",
        "--radius": "mean",
        "--bounds": "mean",
        "--dimension": "mean",
    }
    for flag, owner in given.items():
        if owner != task and getattr(flags, flag[2:].replace("-", "_"), None):
            raise InputError(f"{flag} is for {owner}, not for {task}")
    if task == "mean":
        with as_input_error():
            return _bounds(flags, source), list(source.notes if source else ())
    if flags.domain is None:
        raise InputError("give --domain: a file with one value per line, or a range such as 0..99")
    domain_file = storage.identity(flags.domain)
    if source and any(storage.identity(file.path) == domain_file for file in source.files):
        raise InputError(
            f"--domain {flags.domain} is also an input. The result lists the whole domain, so it "
            "must be public, and kept apart from the data"
        )
    domain, notes = read_domain(
        flags.domain, flags.ignore_case, getattr(flags, "encoding", None), flags.column
    )
    return domain, [*notes, *(source.notes if source else ())]


def _bounds(flags: argparse.Namespace, source: Source | None) -> Bounds:
    if flags.radius is None and not flags.bounds:
        raise InputError("give --radius R or --bounds LO:HI")
    columns = (
        source.options.columns if source else flags.columns or [flags.column] * bool(flags.column)
    )
    if source is None and any("*" in name or "?" in name for name in columns):
        raise InputError("wildcards need a file to match; list the columns, or give --dimension")
    length = flags.dimension or (source and source.vector_length)
    names: Sequence[str] | str = columns
    if len(columns) > 1:
        if length not in (None, len(columns)):
            raise InputError(f"--dimension is {length}, but there are {len(columns)} columns")
    elif length and (length > 1 or not columns or not flags.dimension):
        names = columns[0] if columns else "x"
    elif not columns:
        if source is None:
            raise InputError("give --columns A,B,... or --dimension D")
        names = ["value"]
    dimension = length or len(names)
    ranges = (
        _ranges(flags.bounds, Bounds(dimension, radius=1, names=names)) if flags.bounds else None
    )
    return Bounds(dimension, radius=flags.radius, ranges=ranges, names=names)


def _ranges(
    given: list[tuple[str | None, float, float]], shape: Bounds
) -> list[tuple[float, float]]:
    plain = [(low, high) for name, low, high in given if name is None]
    if len(plain) == len(given) and len(plain) in (1, len(shape)):
        return plain
    if len(plain) > 1:
        raise InputError(
            f"--bounds has {len(plain)} ranges without a name for {len(shape)} columns; give one "
            "for all, one for each, or NAME=LO:HI"
        )
    names = shape.names
    ranges: dict[int, tuple[float, float]] = {}
    for name, low, high in given:
        if name is None:
            continue
        whole = isinstance(shape.labels, str) and loose(name) == loose(shape.labels)
        try:
            positions = range(len(names)) if whole else find_columns([name], names)
        except InputError as error:
            raise InputError(f"--bounds: {error}") from None
        for position in positions:
            if ranges.setdefault(position, (low, high)) != (low, high):
                raise InputError(f"--bounds gives {names[position]!r} two ranges")
    if not plain and (lacking := [name for i, name in enumerate(names) if i not in ranges]):
        raise InputError(f"--bounds has no range for {listing(lacking)}")
    return [ranges[i] if i in ranges else plain[0] for i in range(len(names))]
