"""Makes the call that a command stands for, and prints what it returns."""

import contextlib
import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import Any

from trilemma.pipelines import api
from trilemma.pipelines.results import files

_FILES = ("html", "plot", "output", "save_counts")


def run_command(command: str, keywords: dict[str, Any]) -> None:
    wrote = [f"Wrote {keywords[name]}" for name in _FILES if keywords.get(name)]
    inputs, printed = keywords.pop("inputs", None), not keywords.get("output")
    if command == "plan":
        from trilemma.pipelines.results.terminal import show_plan

        show_plan(plan := api.plan(**keywords))
        _say([*plan.summary, *(wrote or ["--output protocol.json saves this choice."])])
        return
    keywords["progress"] = True
    outcome: Any
    if command == "compare":
        from trilemma.pipelines.comparison.compare import compare

        outcome = compare(inputs, **keywords)
    elif command in ("encode", "aggregate"):
        outcome = getattr(api, command)(inputs, **keywords)
    else:
        outcome = api.ask(command, inputs, **keywords)
    try:
        if printed and sys.stdout.isatty():
            outcome.show()
        elif printed:
            files.write_csv(sys.stdout.buffer, outcome.batches())
            sys.stdout.buffer.flush()
    finally:  # also when a reader such as `head` closes the pipe
        _say([*outcome.summary, *outcome.diagnostics, *wrote])


def _say(lines: Iterable[str]) -> None:
    """Prints to stderr, wrapped for a terminal and unwrapped for a log."""
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.flush()  # so that a table stays above what is said of it
    width = min(shutil.get_terminal_size().columns, 100)
    for line in lines:
        if sys.stderr.isatty():
            indent = " " * (len(line) - len(line.lstrip()))
            line = textwrap.fill(
                line,
                width,
                subsequent_indent=indent,
                break_on_hyphens=False,
                break_long_words=False,
            )
        print(line, file=sys.stderr)
