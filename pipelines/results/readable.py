"""A result's rows as people read them, rounded to what the intervals support."""

import math
from typing import Any

from trilemma.pipelines.results.table import Result


def printable(text: str) -> str:
    """Text from the data, with control characters spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _decimals_for(margin: float, most: int) -> int:
    """Enough places to show two digits of a margin."""
    return min(most, max(0, 1 - math.floor(math.log10(margin)))) if margin > 0 else most


class Readable:
    def __init__(self, result: Result) -> None:
        self._histogram = result.is_histogram
        low, high = result.intervals.ends()
        self._places = _decimals_for(100 * float((high - low).mean()) / 2, 4)
        self.interval = f"{100 * result.confidence:g}% {'joint ' * result.is_selection}interval"
        self.headers = (
            ["value", "estimate", self.interval, "denoised", "count"]
            if self._histogram
            else ["name", "estimate", self.interval, "std error"]
        )

    def cells(self, row: dict[str, Any]) -> list[str]:
        if self._histogram:
            number = f"{{:z.{self._places}%}}".format
            name, rest = row["value"], [number(row["denoised"]), f"{round(row['count']):,}"]
        else:
            number = f"{{:z,.{_decimals_for(row['std_error'], 12)}f}}".format
            name, rest = row["name"], [number(row["std_error"])]
        return [
            name,
            number(row["estimate"]),
            f"{number(row['ci_low'])} to {number(row['ci_high'])}",
            *rest,
        ]

    def sort_keys(self, row: dict[str, Any]) -> list[float]:
        """The numbers behind the cells after the name."""
        rest = ("denoised", "count") if self._histogram else ("std_error",)
        return [row[key] for key in ("estimate", "ci_low", *rest)]
