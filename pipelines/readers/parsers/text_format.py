"""What a text format gives the registry."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pyarrow as pa

from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.rows import Parser
from trilemma.pipelines.readers.text.text_file import TextFile

Blocks = Iterator[tuple[Parser, bytes]]


@dataclass(frozen=True)
class Layout:
    """How one file is read.

    Attributes:
        body: the offset in the file's head at which its rows start.
        titles: the lines of text above the header, which are not read.
        cut: for a format whose records are not simply the file's lines, or whose parser changes
            within a file. It gives those that start in the bytes [start, end), as lines.
        unsure: whether one user's lines could have chosen it, so blocks are checked.
        label: the format's name, which the detector puts first, and then anything like " in Docker's
            JSON" that the operator should know.
    """

    parser: Parser
    body: int = 0
    titles: int = 0
    cut: Callable[[TextFile, int, int | None], Blocks] | None = None
    unsure: bool = False
    label: str = ""

    def blocks(self, file: TextFile, start: int, end: int | None) -> Blocks:
        if self.cut:
            return self.cut(file, start, end)
        blocks = file.blocks(self.body, start, end, self.parser.quoted_delimiter)
        return ((self.parser, block) for block in blocks)


@dataclass(frozen=True)
class TextFormat:
    """Attributes:
    layout: raises `UnknownColumn` if the file lacks a requested column.
    claims: whether a file, given also as its first lines that are not blank, is of this format.
    suffixes: of files that are taken to be of it, if no format claims them.
    line: an RE2 pattern for one of its lines, by which it is noticed among another format's.
    """

    layout: Callable[[TextFile, ReadOptions], Layout]
    claims: Callable[[TextFile, pa.Array], bool] = lambda file, lines: False
    suffixes: tuple[str, ...] = ()
    line: str | None = None
