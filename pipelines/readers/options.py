"""What to read from the inputs, and how."""

from dataclasses import dataclass, replace

MAX_LINE_BYTES = 32 << 20
MAX_JSON_DEPTH = 100
MAX_COLUMNS = 1_100_000  # the longest vector, and room for other columns


@dataclass(frozen=True)
class ReadOptions:
    """Most fields are command-line flags. None leaves one to be detected, file by file.

    Attributes:
        columns: the value's column, or a vector's columns. Empty for plain lines.
        numeric: whether those columns hold numbers rather than text.
        only_shape: the shape that every value must have, if it was taken from too few users for
            others to be rejected by it.
        exploring: whether every column is wanted, to show the operator. No job reads so.
    """

    columns: tuple[str, ...] = ()
    numeric: bool = False
    user_column: str | None = None
    format: str | None = None
    pattern: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool = True
    quoting: bool = True
    escape: str | None = None
    rows: str | None = None
    only_shape: int | None = None
    exploring: bool = False
    log_format: str | None = None

    @property
    def wanted(self) -> tuple[str, ...]:
        """Every column to read. The user's comes last."""
        return self.columns + (() if self.user_column is None else (self.user_column,))

    def for_every_column(self) -> "ReadOptions":
        return replace(self, columns=("*",), numeric=False, user_column=None, exploring=True)
