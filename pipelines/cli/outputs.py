"""Checks the files that a command is to write, and delivers its result."""

import argparse
import sys
from collections.abc import Iterable

from trilemma.pipelines import storage
from trilemma.pipelines.cli.operator import say
from trilemma.pipelines.errors import InputError
from trilemma.pipelines.results import files, summary
from trilemma.pipelines.results.page.estimates import estimates_page
from trilemma.pipelines.results.table import Result
from trilemma.schemes.planning import AUTO

_FILE_FLAGS = ("output", "html", "rejects", "save_counts", "plot")


def check_outputs(
    flags: argparse.Namespace, inputs: Iterable[str], skip: Iterable[str] = ()
) -> None:
    """Refuses, before any work, an output that cannot be written or would replace an input."""
    given = {
        name: path
        for name in _FILE_FLAGS
        if name not in skip and (path := getattr(flags, name, None))
    }
    if not given:
        return
    public = [getattr(flags, name, None) for name in ("domain", "protocol")]
    taken = {storage.identity(path): "an input" for path in (*inputs, *public) if path}
    for name, path in given.items():
        flag = "--" + name.replace("_", "-")
        if name == "output":
            files.format_of(path)
        storage.check_writable(path)
        if (owner := taken.setdefault(storage.identity(path), flag)) != flag:
            raise InputError(f"{flag} {path} is also {owner}; choose another name")


def deliver(
    result: Result,
    flags: argparse.Namespace,
    staged: storage.Staged,
    saw_raw_data: bool,
    operator_lines: list[str],
) -> None:
    """Writes the result's files, gives all staged files their names, and prints the summary."""
    lines = summary.describe(result, saw_raw_data, getattr(flags, "scheme", None) == AUTO)
    if flags.output:
        with staged.create(flags.output) as file:
            files.write_table(
                file, files.format_of(flags.output), result.batches(), result.metadata()
            )
    if flags.html:
        staged.write(flags.html, estimates_page(result, saw_raw_data))
    written = staged.commit()
    try:
        if not flags.output:
            _print(result)
    finally:  # also when a reader such as `head` closes the pipe
        say([*lines, *operator_lines, *(f"Wrote {path}" for path in written)])


def _print(result: Result) -> None:
    if sys.stdout.isatty():
        from trilemma.pipelines.results.terminal import show_result

        show_result(result)
    else:
        files.write_csv(sys.stdout.buffer, result.batches())
        sys.stdout.buffer.flush()
