"""Lists the input files, and cuts them into tasks that workers read in parallel."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

from trilemma.pipelines import storage
from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.parsers import parquet_file
from trilemma.pipelines.readers.text.text_file import TextFile

_TASKS_WANTED = 64
_SPLIT_BYTES = (16 << 20, 256 << 20)
_PARQUET_ROW_BYTES = 8  # what a row counts for, since Parquet's own size says little of the work
_FILE_BYTES = 16 << 10  # what opening a file counts for


@dataclass(frozen=True)
class InputFile:
    """Attributes:
    path: absolute, for workers.
    name: as the user wrote it, for messages.
    """

    path: str
    name: str
    size: int

    @contextlib.contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Opens it, and names it in any error."""
        with storage.open_read(self.path) as file, self.blamed():
            yield file

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


@dataclass(frozen=True)
class Piece:
    """Part of a file: bytes of text, or row groups of Parquet. An `end` of None is the file's.

    Attributes:
        number: the file's place among the inputs.
        size: roughly the bytes on disk, for progress.
    """

    number: int
    file: InputFile
    start: int
    end: int | None
    size: int


Task = tuple[int, list[Piece]]


def list_files(inputs: Sequence[str]) -> list[InputFile]:
    """Expands files, folders and globs. A file that is named twice is read once."""
    files: dict[object, InputFile] = {}
    for given in inputs:
        for name in expand(given):
            size = storage.size_of(name)
            if size is None:
                raise InputError(f"cannot read {name}: it is a broken link, or it was just removed")
            path = name if storage.is_url(name) else os.path.abspath(name)
            files.setdefault(storage.identity(path), InputFile(path, name, size))
    return list(files.values())


def expand(given: str) -> list[str]:
    """The files that one argument stands for."""
    if given == "-":
        raise InputError("standard input cannot be read in parallel; save it to a file first")
    if storage.size_of(given) is not None:
        return [given]
    if names := _visible(given):
        return names
    if storage.is_folder(given):
        raise InputError(f"the folder {given} has no files")
    if not any(wildcard in given for wildcard in "*?["):
        raise InputError(f"{given} does not exist")
    matches = storage.matching(given)
    names = [
        name
        for match in matches
        for name in (_visible(match) if storage.is_folder(match) else [match])
    ]
    if not names:
        raise InputError(f"no file matches {given}")
    return names


def _visible(folder: str) -> list[str]:
    """Leaves out what starts with a dot or an underscore, as Hadoop and Spark do."""
    return [
        name
        for name in storage.files_under(folder)
        if not any(part.startswith((".", "_")) for part in name[len(folder) :].split("/"))
    ]


def is_parquet(file: BinaryIO, name: str, options: ReadOptions) -> bool:
    start = file.read(8)
    file.seek(0)
    if options.format is not None:
        return options.format == "parquet"
    # Text can start with the same letters, but not with the binary that follows them.
    binary = start.startswith(parquet_file.MAGIC) and any(
        byte < ord(" ") and byte not in b"\t\r\n" for byte in start
    )
    return binary or (name.lower().endswith(".parquet") and len(start) < 8)


def plan_tasks(files: list[InputFile], options: ReadOptions, split_bytes: int | None) -> list[Task]:
    """Cuts large files and packs small ones. The plan depends on the inputs alone."""
    low, high = _SPLIT_BYTES
    target = split_bytes or min(max(sum(file.size for file in files) // _TASKS_WANTED, low), high)
    tasks: list[list[Piece]] = []
    room = 0
    for number, file in enumerate(files):
        for piece, work in _pieces(number, file, options, target):
            if work > room:
                tasks.append([])
                room = target
            tasks[-1].append(piece)
            room -= work
    return list(enumerate(tasks))


def _pieces(
    number: int, file: InputFile, options: ReadOptions, target: int
) -> list[tuple[Piece, int]]:
    """Each piece, with its work counted in bytes of text."""
    whole = [(Piece(number, file, 0, None, file.size), file.size + _FILE_BYTES)]
    if file.size <= target // 16:
        return whole
    with file.open() as raw:
        if is_parquet(raw, file.name, options):
            sizes = parquet_file.ParquetFile(raw, options).group_sizes
            pieces, start, rows = [], 0, 0
            for end, group_rows in enumerate(sizes, 1):
                rows += group_rows
                size = file.size * rows // max(1, sum(sizes))
                if (work := max(size, rows * _PARQUET_ROW_BYTES)) >= target or end == len(sizes):
                    pieces.append((Piece(number, file, start, end, size), work))
                    start, rows = end, 0
            return pieces
        if not TextFile(raw, file.name, options.encoding).splittable:
            return [(whole[0][0], 8 * file.size)]
    count = -(-file.size // target)
    step = -(-file.size // count)
    return [
        (
            Piece(
                number,
                file,
                start,
                start + step if start + step < file.size else None,
                min(step, file.size - start),
            ),
            step,
        )
        for start in range(0, file.size, step)
    ]
