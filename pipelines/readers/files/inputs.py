"""An input file, and the part of it that one task reads."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from trilemma.pipelines import storage
from trilemma.pipelines.errors import InputError

PartitionKeys = tuple[tuple[str, str | None], ...]


@dataclass(frozen=True)
class InputFile:
    """Attributes:
    path: absolute, for workers. For a member of an archive, the archive's.
    name: as the user wrote it, for messages.
    keys: the value of each column that the file may lack, from its folders or its table's log.
    within: what it is part of, as in " in a Delta table in a tar archive".
    """

    path: str
    name: str
    size: int
    keys: PartitionKeys = ()
    within: str = ""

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
            raise self.named(error) from None

    def named(self, error: InputError) -> InputError:
        """The error with the file's name, unless it already has that or a member's."""
        return (
            error if str(error).startswith(f"{self.name}:") else InputError(f"{self.name}: {error}")
        )


@dataclass(frozen=True)
class Piece:
    """Part of a file: bytes of text, or groups of a table's rows. An `end` of None is the file's.

    Attributes:
        number: the file's place among the inputs.
        size: roughly the bytes on disk, for progress.
        member: the file's place in its archive.
    """

    number: int
    file: InputFile
    start: int
    end: int | None
    size: int
    member: int = 0
