"""Shows tables on a terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from trilemma.pipelines.results.readable import Readable, printable
from trilemma.pipelines.results.table import Result

_ROWS = 40
_LABEL_WIDTH = 20


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    caption: str | None = None,
    labels: int = 1,
) -> None:
    """The first `labels` columns are text, and the rest are numbers."""
    table = Table(box=box.SIMPLE_HEAD, caption=caption, caption_justify="left", pad_edge=False)
    cells = [[printable(cell) for cell in row] for row in rows]
    needed = 0
    for number, header in enumerate(headers):
        widest = max(
            map(len, [*header.split("\n"), *(row[number] for row in cells if row[number:])])
        )
        width = min(widest, _LABEL_WIDTH) if number < labels else widest
        table.add_column(
            header,
            justify="left" if number < labels else "right",
            min_width=width,
            overflow="fold",
            no_wrap=width == widest,
        )
        needed += width + 3
    for row in cells:
        table.add_row(*map(Text, row))
    console = Console()
    # Only long labels fold. A terminal that is too narrow for the rest wraps it, and loses nothing.
    console.width = max(needed, console.width if console.is_terminal else 160)
    console.print(table)


def show_result(result: Result) -> None:
    positions, readable = result.to_show(_ROWS), Readable(result)
    caption = None
    if len(positions) < result.row_count:
        caption = f"The {_ROWS} largest of {result.row_count:,} rows. --output or a pipe gets all."
    print_table(readable.headers, map(readable.cells, result.rows(positions).to_pylist()), caption)
