"""Draws estimates as dots, with their intervals and the noise floor."""

import math
from typing import Any

import numpy as np

from trilemma.pipelines.errors import short
from trilemma.pipelines.results.page.markup import Markup, tag
from trilemma.pipelines.results.table import rows_at
from trilemma.schemes.questions.answer import Answer


def chart(answer: Answer, positions: np.ndarray, which: str) -> list[Markup]:
    rows, spans = rows_at(answer, positions).to_pylist(), answer.spans
    floors = answer.joint.noise_floor(positions)
    low = min(*(row["ci_low"] for row in rows), -floors.max() * answer.signed)
    ticks = _ticks(low, max(*(row["ci_high"] for row in rows), floors.max()))
    lines = []
    for position, row, floor in zip(positions, rows, floors, strict=True):
        ends = [ticks[0], ticks[-1]] if spans is None else spans[position].tolist()
        name, figure, *_ = answer.cells(row)
        scale = Markup() if spans is None else _axis(answer, ends)
        label = tag("span", short(name), class_="name", title=short(name))
        track = tag("div", _track(row, floor, *ends), scale)
        lines.append(tag("div", label, track, tag("span", figure, class_="figure"), class_="line"))
    if spans is None:
        axis = _axis(answer, ticks)
        lines.append(tag("div", tag("span"), axis, tag("span"), class_="line ticks"))
    note = (
        f"{which}The dot is the estimate, and the bar its {answer.headers[2]}. "
        f"The grey band is {answer.floor}. "
        + "Each line spans its column's bounds. " * (spans is not None)
        + answer.precision()
    )
    heading = tag("h2", answer.heading)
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


def _axis(answer: Answer, ticks: list[float]) -> Markup:
    return tag("div", *(tag("span", answer.tick(tick)) for tick in ticks), class_="axis")


def _ticks(low: float, high: float) -> list[float]:
    """Round numbers that enclose the range."""
    rough = max(high - low, 1e-300) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough)
    first = math.floor(low / step + 1e-6)
    return [n * step for n in range(first, max(math.ceil(high / step - 1e-6), first + 1) + 1)]
