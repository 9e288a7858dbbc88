"""Shows tables on a terminal."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from trilemma.pipelines.results.table import Result

_ROWS = 40


def printable(text: str) -> str:
    """Text from the data, without the characters that a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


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


def decimals_for(margin: float, most: int = 12) -> int:
    """Enough places to show two digits of a margin."""
    return min(most, max(0, 1 - math.floor(math.log10(margin)))) if margin > 0 else most


def show_result(result: Result) -> None:
    size = len(result.estimates.values)
    positions, caption = np.arange(min(size, _ROWS)), None
    if size > _ROWS:
        which = "largest" if result.is_histogram else "first"
        positions = result.largest(_ROWS) if result.is_histogram else positions
        caption = f"The {which} {_ROWS} of {size:,} rows. --output FILE or a pipe gets all."
    rows = result.rows(positions).to_pylist()
    interval = f"{100 * result.confidence:g}% interval"
    if result.is_histogram:
        places = decimals_for(100 * result.quantile * float(result.estimates.std_errors.max()), 4)
        share = f"{{:.{places}%}}".format
        cells = [
            (
                row["value"],
                share(row["estimate"]),
                f"{share(row['ci_low'])} to {share(row['ci_high'])}",
                share(row["projected"]),
                f"{round(row['count']):,}",
            )
            for row in rows
        ]
        print_table(["value", "estimate", interval, "projected", "count"], cells, caption)
    else:
        print_table(["name", "estimate", "std error", interval], map(_mean_cells, rows), caption)


def _mean_cells(row: dict) -> tuple[str, ...]:
    number = f"{{:,.{decimals_for(row['std_error'])}f}}".format
    interval = f"{number(row['ci_low'])} to {number(row['ci_high'])}"
    return row["name"], number(row["estimate"]), number(row["std_error"]), interval
