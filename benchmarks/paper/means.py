"""The paper's experiments on means, with its private coin."""

import numpy as np

from benchmarks.paper.frequencies import BANDS
from benchmarks.paper.lab import Lab, curve, slope
from trilemma.pipelines.comparison.plot import tick_at
from trilemma.schemes import create

REPEATS = 8
PRIVATE = {"coin": "private"}


def error_against_users(lab: Lab) -> None:
    stops = [lab.users(100_000) * step // 10 for step in (1, 2, 3, 5, 7, 10)]
    panels = [
        (size, epsilon, ("sqkr", "separation")) for size, epsilon in ((50, 1), (80, 1), (80, 5))
    ]
    panels += [(200, epsilon, ("sqkr", "djw", "redjw", "privunit")) for epsilon in (1, 5, 10)]
    figure, grid = lab.figure(2, 3)
    for axes, (size, epsilon, names) in zip(grid.flat, panels, strict=True):
        for name in names:
            options = PRIVATE | ({"k": epsilon} if name in ("sqkr", "separation") else {})
            runs = lab.runs(name, "clusters", size, epsilon, stops, REPEATS, **options)
            bits = create(name, size, epsilon, **options).report_bits
            curve(axes, np.array(stops) / 1000, runs, name, f"{name}, {bits:,} bits")
            scaled = (runs * stops).mean() / size
            lab.note(
                f"mean, d = {size}, ε = {epsilon}: {name} {bits} bits, n·MSE/d {scaled:.3g}, "
                f"slope {slope(stops, runs.mean(axis=0)):.2f}"
            )
        axes.set(
            title=f"d = {size}, ε = {epsilon}",
            xlabel="users (thousands)",
            ylabel="squared ℓ2 error",
            yscale="log",
        )
        tick_at(axes, [stop / 1000 for stop in stops])
        axes.legend(fontsize=8, loc="lower left")
        axes.set_ylim(bottom=axes.get_ylim()[0] / 2)  # room for the legend
    lab.save(
        figure,
        "mean-users",
        f"Means of the paper's vectors, with the private coin. {REPEATS} runs. {BANDS}",
    )


def error_against_dimension(lab: Lab) -> None:
    sizes, users = [25, 50, 100, 200], lab.users(100_000)
    figure, grid = lab.figure(1, 2)
    for axes, epsilon in zip(grid.flat, (1, 5), strict=True):
        for name in ("sqkr", "separation"):
            runs = np.hstack(
                [
                    lab.runs(
                        name, "clusters", size, epsilon, [users], REPEATS, k=epsilon, **PRIVATE
                    )
                    for size in sizes
                ]
            )
            fitted = slope(sizes, runs.mean(axis=0))
            curve(axes, sizes, runs, name, f"{name}, slope {fitted:.2f}")
            lab.note(f"mean against d, ε = k = {epsilon}: {name} slope {fitted:.2f}")
        axes.set(
            title=f"ε = {epsilon}, k = {epsilon}",
            xlabel="dimension d",
            ylabel="squared ℓ2 error",
            yscale="log",
        )
        tick_at(axes, sizes)
        axes.legend(fontsize=8)
    lab.save(figure, "mean-dimension", f"Means of {users:,} users. {REPEATS} runs. {BANDS}")
