"""The page for a histogram or a mean. Like every result, it holds no exact diagnostics."""

import math
from typing import Any

import numpy as np

from trilemma.pipelines.errors import counted
from trilemma.pipelines.results import summary
from trilemma.pipelines.results.page.markup import Markup, document, facts, table, tag, warning
from trilemma.pipelines.results.readable import Readable
from trilemma.pipelines.results.table import Result
from trilemma.schemes.bounds import Bounds

_CHART_ROWS = 20
_TABLE_ROWS = 1000
_NAME_LENGTH = 200


def estimates_page(result: Result, saw_raw_data: bool) -> bytes:
    scheme, users = result.protocol.scheme, result.estimates.users
    guarantee = summary.guarantee(scheme, result.unit, result.insecure, saw_raw_data)
    alerts = [*(guarantee if result.insecure else ()), *summary.swamped(result)]
    kind = "histogram" if result.is_histogram else "mean"
    return document(
        f"{kind.capitalize()}, not private" if result.insecure else f"Private {kind}",
        *map(warning, alerts),
        facts(
            [
                ("users", f"{users:,}"),
                ("privacy", "none" if result.insecure else f"ε = {scheme.epsilon:g}"),
                ("sent by each", counted(scheme.report_bits, "bit")),
                ("scheme", f"{scheme.name}, {scheme.coin} coin"),
            ]
        ),
        *_chart(result),
        *(
            ()
            if result.insecure
            else (
                tag("h2", "What is guaranteed"),
                *(tag("p", line.removeprefix("Guarantee: ")) for line in guarantee),
            )
        ),
        *_table(result),
    )


def _name(row: dict[str, Any]) -> str:
    name = next(iter(row.values()))
    return name if len(name) <= _NAME_LENGTH else name[:_NAME_LENGTH] + "…"


def _which(result: Result, shown: int) -> str:
    size = len(result.estimates.values)
    return f"The {shown:,} largest of {size:,} rows. " if shown < size else ""


def _table(result: Result) -> list[Markup]:
    positions = result.to_show(_TABLE_ROWS)
    readable = Readable(result)
    rows = []
    for row in result.rows(positions).to_pylist():
        cells = readable.cells(row)
        rows.append([(_name(row), None), *zip(cells[1:], readable.sort_keys(row), strict=True)])
    note = _which(result, len(positions))
    note += "--output FILE writes them all. " if len(positions) < result.row_count else ""
    if result.is_histogram:
        note += (
            "The estimate is unbiased and may be negative. The denoised shares are a valid "
            "histogram, and usually nearer the truth."
        )
    return [tag("h2", "Estimates"), tag("p", note, class_="note"), table(readable.headers, rows)]


def _chart(result: Result) -> list[Markup]:
    positions = result.to_show(_CHART_ROWS, ranked=result.is_histogram)
    if not len(positions):
        return [tag("p", "No value stands clear of the noise.")]
    rows, readable = result.rows(positions).to_pylist(), Readable(result)
    floors = result.noise_floor(positions)
    space = result.protocol._space
    own_axes = isinstance(space, Bounds) and space.ranges is not None and len(space.ranges) > 1
    low = min(*(row["ci_low"] for row in rows), 0 if result.is_histogram else -floors.max())
    ticks = _ticks(low, max(*(row["ci_high"] for row in rows), floors.max()))
    lines = []
    for position, row, floor in zip(positions, rows, floors, strict=True):
        ends, scale = (ticks[0], ticks[-1]), Markup()
        if own_axes:
            assert isinstance(space, Bounds) and space.ranges is not None
            ends = space.ranges[position].tolist()
            scale = _axis([f"{end:,g}" for end in ends])
        track = _track(row, floor, *ends)
        cells = readable.cells(row)
        label = tag("span", _name(row), class_="name", title=_name(row))
        lines.append(
            tag(
                "div",
                label,
                tag("div", track, scale),
                tag("span", cells[1], class_="figure"),
                class_="line",
            )
        )
    if not own_axes:
        labels = [f"{100 * tick:g}%" if result.is_histogram else f"{tick:,g}" for tick in ticks]
        lines.append(tag("div", tag("span"), _axis(labels), tag("span"), class_="line ticks"))
    note = (
        f"{_which(result, len(rows))}The dot is the estimate, and the bar its {readable.interval}. "
        "The grey band is the noise floor: an estimate inside it cannot be told from zero. "
        + "Each line spans its column's bounds. " * own_axes
        + summary.precision(result)
    )
    heading = tag("h2", "Share of users" if result.is_histogram else "Mean per user")
    return [heading, tag("p", note, class_="note"), tag("div", *lines, class_="chart")]


def _track(row: dict[str, Any], floor: float, low: float, high: float) -> Markup:
    def mark(kind: str, start: float, end: float) -> Markup:
        left, right = 100 * np.clip((np.array([start, end]) - low) / (high - low), 0, 1)
        return tag("i", class_=kind, style=f"left:{left:.2f}%;width:{right - left:.2f}%")

    return tag(
        "div",
        mark("floor", -floor, floor),
        mark("zero", 0, 0) if low <= 0 <= high else Markup(),
        mark("interval", row["ci_low"], row["ci_high"]),
        mark("dot", row["estimate"], row["estimate"]),
        class_="track",
    )


def _axis(labels: list[str]) -> Markup:
    return tag("div", *(tag("span", label) for label in labels), class_="axis")


def _ticks(low: float, high: float) -> list[float]:
    """Round numbers that enclose the range."""
    rough = max(high - low, 1e-300) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough)
    first = math.floor(low / step + 1e-6)
    return [n * step for n in range(first, max(math.ceil(high / step - 1e-6), first + 1) + 1)]
