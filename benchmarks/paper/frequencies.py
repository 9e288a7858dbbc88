"""The paper's experiments on histograms."""

import itertools

import numpy as np

from benchmarks.paper.lab import Lab, curve, frequency_limit, slope, squared_error
from trilemma.pipelines.comparison.trials import Trial
from trilemma.schemes import RHR, create, project_to_simplex

REPEATS = {"rhr": 30, "hr": 30, "hr-1bit": 30, "ss": 2}  # subset selection is too slow for 30
BANDS = "Bands are two standard errors."


def _both_errors(trial: Trial) -> tuple[float, float]:
    projected = project_to_simplex(trial.estimates.values)
    return float(np.abs(projected - trial.truth).sum()), squared_error(trial)


def error_against_users(lab: Lab) -> None:
    stops = [lab.users(500_000) * step // 10 for step in range(1, 11)]
    for distribution in ("geometric", "uniform"):
        figure, grid = lab.figure(3, 3)
        for row, size in zip(grid, map(lab.size, (1000, 5000, 10_000)), strict=True):
            for axes, epsilon in zip(row, (0.5, 2, 5), strict=True):
                found = []
                for name, repeats in REPEATS.items():
                    l1, squared = lab.runs(
                        name, distribution, size, epsilon, stops, repeats, _both_errors
                    ).transpose(2, 0, 1)
                    bits = create(name, size, epsilon).report_bits
                    curve(
                        axes,
                        np.array(stops) / 1000,
                        l1,
                        name,
                        f"{name}, {bits:,} bit{'s' * (bits > 1)}",
                    )
                    ratio = squared[:, -1].mean() * stops[-1] / frequency_limit(size, epsilon)
                    found.append(
                        f"{name} {bits} bits, ℓ1 {l1[:, -1].mean():.3f}, {ratio:.2f} × limit, "
                        f"slope {slope(stops, squared.mean(axis=0)):.2f}"
                    )
                lab.note(f"{distribution}, d = {size}, ε = {epsilon}: " + "; ".join(found))
                axes.set(
                    title=f"d = {size:,}, ε = {epsilon}",
                    xlabel="users (thousands)",
                    ylabel="ℓ1 error",
                )
                axes.legend(fontsize=8)
        lab.save(
            figure,
            f"frequency-{distribution}",
            f"Projected histograms of {distribution} data. 30 runs, or 2 for ss. {BANDS}",
        )


def decoding_time(lab: Lab) -> None:
    figure, grid = lab.figure(1, 2)
    users = [lab.users(500_000) * step // 5 for step in range(1, 6)]
    for axes, (size, epsilon) in zip(
        grid.flat, [(lab.size(1000), 7), (lab.size(5000), 2)], strict=True
    ):
        for name, repeats in REPEATS.items():
            runs = 1000 * lab.runs(
                name,
                "geometric",
                size,
                epsilon,
                users,
                min(repeats + 1, 10),
                lambda t: t.decode_seconds,
            )
            curve(axes, np.array(users) / 1000, runs, name)
            lab.note(f"decoding, d = {size}, ε = {epsilon}: {name} {runs[:, -1].mean():.1f} ms")
        axes.set(
            title=f"d = {size:,}, ε = {epsilon}",
            xlabel="users (thousands)",
            ylabel="milliseconds",
            yscale="log",
        )
        axes.legend(fontsize=8)
    grid[0, 0].sharey(grid[0, 1])
    grid[0, 0].yaxis.set_major_formatter("{x:,g}")
    grid[0, 0].autoscale(axis="y")
    lab.save(figure, "decoding-time", f"Time to count and estimate. 10 runs, or 3 for ss. {BANDS}")


def rhr_against_bits(lab: Lab) -> None:
    size, users = lab.size(10_000), lab.users(100_000)
    for epsilon in (2, 5):
        budgets = range(1, 11)
        errors = [
            lab.runs("rhr", "uniform", size, epsilon, [users], 10, bits=bits).mean()
            for bits in budgets
        ]
        steps = ", ".join(f"{after / before:.2f}" for before, after in itertools.pairwise(errors))
        lab.note(
            f"rhr, d = {size}, ε = {epsilon}, error after each added bit from 2 to 10: "
            f"{steps} (it takes {RHR(size, epsilon).k})"
        )
