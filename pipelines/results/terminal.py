"""Shows tables on a terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from trilemma.pipelines.results.readable import Readable, printable
from trilemma.pipelines.results.table import Result

_ROWS = 40


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    caption: str | None = None,
    labels: int = 1,
) -> None:
    """The first `labels` columns are text, and the rest are numbers."""
    table = Table(box=box.SIMPLE_HEAD, caption=caption, caption_justify="left", pad_edge=False)
    for number, header in enumerate(headers):
        if number < labels:
            table.add_column(header, overflow="fold")
        else:
            table.add_column(header, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = 160
    console.print(table)


def show_result(result: Result) -> None:
    positions, readable = result.to_show(_ROWS), Readable(result)
    caption = None
    if len(positions) < result.row_count:
        caption = f"The {_ROWS} largest of {result.row_count:,} rows. --output or a pipe gets all."
    print_table(readable.headers, map(readable.cells, result.rows(positions).to_pylist()), caption)
