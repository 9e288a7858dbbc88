"""`trilemma compare`. It runs in this process, and reads the true answer."""

import argparse
import importlib.util
import itertools
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from rich.console import Console
from rich.progress import track

from trilemma.pipelines import storage
from trilemma.pipelines.cli import operator, outputs, sources
from trilemma.pipelines.comparison import distributions
from trilemma.pipelines.comparison.trials import NOT_PRIVATE, measure
from trilemma.pipelines.errors import InputError, counted
from trilemma.pipelines.readers.scan import Scanner
from trilemma.pipelines.readers.splits import plan_tasks
from trilemma.pipelines.results import files
from trilemma.pipelines.results.page.comparison import COLUMNS, cells_of, comparison_page
from trilemma.pipelines.results.terminal import print_table
from trilemma.schemes import Scheme
from trilemma.schemes.base import TooFewUsers
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.limits import MAX_DIMENSION, MAX_DOMAIN
from trilemma.schemes.registry import SCHEMES

_PLOTS = ("png", "svg", "pdf")
_DEFAULT_USERS = 100_000
_SLOW = ("rappor", "ss", "ss-separation")  # their time is users × size
_SLOW_CELLS = 2 * 10**9
_MAX_CELLS = 2**31
_EXTRA = "install trilemma with its `compare` extra"


def run(flags: argparse.Namespace) -> None:
    plot_suffix = os.path.splitext(flags.plot or "none.png")[1][1:].lower()
    if plot_suffix not in _PLOTS:
        raise InputError(f"--plot must end in .png, .svg or .pdf, got {flags.plot}")
    if (flags.plot or flags.html) and not importlib.util.find_spec("matplotlib"):
        raise InputError(f"plots need Matplotlib; {_EXTRA}")
    if bool(flags.inputs) == bool(flags.distribution):
        raise InputError("give either input files, or --distribution and --size")
    known = [name for name, scheme in SCHEMES.items() if scheme.task == flags.task]
    if unknown := [name for name in flags.scheme or () if name not in known]:
        raise InputError(
            f"{unknown[0]!r} is not a {flags.task} scheme; choose from {', '.join(known)}"
        )
    rng = np.random.default_rng(None if flags.insecure_seed is None else abs(flags.insecure_seed))
    notes: list[str] = []
    values, size, scale = (
        _made_up(flags, rng) if flags.distribution else _from_logs(flags, rng, notes)
    )
    schemes = list(_schemes(flags, flags.scheme or known, size, len(values), rng, notes))
    rows = []
    console = Console(stderr=True)
    for scheme in track(
        schemes, "Comparing", console=console, transient=True, disable=not sys.stderr.isatty()
    ):
        try:
            rows.append(measure(scheme, values, flags.repeats, scale, flags.insecure_seed))
        except TooFewUsers as error:
            notes.append(f"Left out {scheme.name} at ε = {scheme.epsilon:g}: {error}.")
    if not rows:
        raise InputError("\n  ".join(["no scheme can run", *dict.fromkeys(notes)]))
    shape = counted(size, "value" if flags.task == "frequency" else "dimension")
    title = f"{counted(len(values), 'user')}, {shape}, mean of {counted(flags.repeats, 'run')}"
    written = _deliver(rows, title, len(values), plot_suffix, flags)
    warning = f"{NOT_PRIVATE}. Do not release this."
    operator.say(
        [
            f"Compared on {title}.",
            warning,
            *dict.fromkeys(notes),
            *(f"Wrote {path}" for path in written),
        ]
    )


def _made_up(
    flags: argparse.Namespace, rng: np.random.Generator
) -> tuple[np.ndarray, int, np.ndarray]:
    names = distributions.DISTRIBUTIONS[flags.task]
    if flags.distribution not in names:
        raise InputError(f"--distribution for {flags.task} is one of {', '.join(names)}")
    size, users = flags.size or flags.dimension, flags.users or _DEFAULT_USERS
    limit, text = (MAX_DIMENSION, "2^20") if flags.task == "mean" else (MAX_DOMAIN, "2^24")
    if size is None or size > limit:
        raise InputError(f"--distribution needs a --size of at most {text}")
    if users * (size if flags.task == "mean" else 1) > _MAX_CELLS:
        raise InputError("compare holds its data in memory, up to 2^31 numbers; give fewer --users")
    outputs.check_outputs(flags, [])
    return distributions.draw(flags.task, flags.distribution, size, users, rng), size, np.ones(1)


def _from_logs(
    flags: argparse.Namespace, rng: np.random.Generator, notes: list[str]
) -> tuple[np.ndarray, int, np.ndarray]:
    from trilemma.pipelines.comparison.load import load_values

    source = sources.open_source(flags, flags.task)
    space, remarks = sources.space_of(flags, flags.task, source)
    outputs.check_outputs(flags, (file.path for file in source.files))
    rejects: list[Any] = []
    scanner = Scanner(
        source.options,
        (lambda *both: rejects.extend(zip(*both, strict=True))) if flags.rejects else None,
    )
    tasks = plan_tasks(source.files, source.options, flags.split_size)
    values = load_values(tasks, scanner, space, flags.user_column is not None, flags.insecure_seed)
    operator.review_rows(flags, scanner.diagnostics, iter(rejects), len(values))
    notes += operator.diagnostics_lines(scanner.diagnostics, remarks)
    if flags.users and flags.users < len(values):
        values = values[rng.choice(len(values), flags.users, replace=False)]
    return values, len(space), space.scale if isinstance(space, Bounds) else np.ones(1)


def _schemes(
    flags: argparse.Namespace,
    names: list[str],
    size: int,
    users: int,
    rng: np.random.Generator,
    notes: list[str],
) -> Iterator[Scheme]:
    seed = int(rng.integers(2**63))
    for epsilon, bits, name in itertools.product(flags.epsilon, flags.bits or [None], names):
        if name in _SLOW and not flags.scheme and users * size > _SLOW_CELLS:
            notes.append(f"Left out {name}, which is slow at this size; --scheme asks for it.")
        elif name == "privunit" and not importlib.util.find_spec("scipy"):
            notes.append(f"Left out privunit, which needs SciPy; {_EXTRA}.")
        else:
            try:
                yield SCHEMES[name](size, epsilon, bits, flags.coin, public_seed=seed)
            except ValueError as error:
                notes.append(f"Left out: {str(error).partition(', got')[0]}.")


def _deliver(
    rows: list[dict[str, Any]], title: str, users: int, plot_suffix: str, flags: argparse.Namespace
) -> list[str]:
    batch = pa.RecordBatch.from_pylist(rows)
    batch = batch.set_column(3, "budget", batch["budget"].cast(pa.int64()))
    with storage.Staged() as staged:
        if flags.output:
            metadata = {"warning": NOT_PRIVATE, "task": flags.task, "users": users}
            with staged.create(flags.output) as file:
                files.write_table(file, files.format_of(flags.output), [batch], metadata, "rows")
        if flags.plot or flags.html:
            from trilemma.pipelines.comparison import plot

            if flags.plot:
                staged.write(flags.plot, plot.picture(rows, title, plot_suffix))
            if flags.html:
                staged.write(flags.html, comparison_page(rows, title, plot.panels_as_svg(rows)))
        written = staged.commit()
    if not flags.output and sys.stdout.isatty():
        print_table(list(COLUMNS), map(cells_of, rows), NOT_PRIVATE)
    elif not flags.output:
        files.write_csv(sys.stdout.buffer, [batch])
    return written
