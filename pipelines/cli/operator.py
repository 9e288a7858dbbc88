"""What the operator alone is told about the rows. It is exact, so no released file holds it."""

import argparse
import contextlib
import itertools
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import pyarrow as pa

from trilemma.pipelines import storage
from trilemma.pipelines.errors import InputError, counted
from trilemma.pipelines.readers.decimal_marks import check_marks
from trilemma.pipelines.readers.diagnostics import Diagnostics, Reject
from trilemma.pipelines.results.files import write_csv

_MUCH_OTHER = 0.2
_CASE_HINT = 0.01
_SHARED_ID = 0.1
_OWN_IDS = 0.95
_FEW_ROWS = 100  # below which neither of those shares means much
_REJECTS_HEADER = b"# RAW DATA, not private: rows of the input that could not be read\n"


def say(lines: Iterable[str]) -> None:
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


def diagnostics_lines(
    found: Diagnostics, notes: Iterable[str] = (), noun: str = "row"
) -> list[str]:
    counts = found.counts
    facts = [f"{counted(found.rows, noun)} read", f"{found.rejected:,} rejected"]
    facts += [
        f"{counts[key]:,} {meaning}"
        for key, meaning in (
            ("missing", "left out for a missing number"),
            ("repeated", "sent more than once and counted once"),
            ("other", "outside the domain"),
            ("outside", "clipped to the bounds"),
            ("distorted", "clipped to the frame, which adds bias"),
        )
        if counts[key]
    ]
    lines = [", ".join(facts) + ".", *_examples(found), *notes, *found.notes.values()]
    if counts["other"] > _MUCH_OTHER * counts["used"]:
        lines.append(
            f"{counts['other'] / counts['used']:.0%} of the rows fall under (other). "
            "Check that the domain spells values as the input does."
        )
    if counts["case"] > _CASE_HINT * counts["used"]:
        lines.append(f"--ignore-case would bring {counted(counts['case'], 'row')} into the domain.")
    return ["For the operator only (exact counts, not private):", *(f"  {line}" for line in lines)]


def _examples(found: Diagnostics) -> list[str]:
    named = {reject.reason for reject in found.examples}
    return [
        *(f"Rejected {found.place(reject)}: {reject.reason}." for reject in found.examples),
        *(
            f"Rejected {n:,} more: {why}."
            for why, n in found.reasons.most_common(5)
            if why not in named
        ),
    ]


def check_rejected(found: Diagnostics, limit: float, advice: str = "", noun: str = "row") -> None:
    if found.rejected > limit * found.rows:
        problem = (
            f"{found.rejected:,} of {counted(found.rows, noun)} "
            f"({found.rejected / found.rows:.2%}) could not be read, which is above "
            f"--max-rejected {100 * limit:g}%.{advice}"
        )
        raise InputError("\n  ".join([problem, *_examples(found)]))


def require_exactly_once(given: int, seen: int, what: str) -> None:
    if given != seen:
        raise RuntimeError(f"the runner lost or repeated work: {given} {what} went in, {seen} out")


def require_users(found: Diagnostics, users: int, noun: str = "row") -> None:
    if users:
        return
    if not found.rows:
        raise InputError(f"the input is empty: it has no {noun}s")
    lacking = f" and {found.counts['missing']:,} lack a number" if found.counts["missing"] else ""
    raise InputError(f"no {noun} is usable: {found.rejected:,} could not be read{lacking}")


def review_rows(
    flags: argparse.Namespace, found: Diagnostics, rejects: Iterator[tuple[Reject, str]], users: int
) -> None:
    """Keeps the rejects if asked to, and fails if the rows cannot be trusted or give no users."""
    check_marks(found.counts)
    advice = " --rejects FILE keeps them."
    if flags.rejects is not None:  # kept even if the job now fails, since they show why
        with storage.Staged() as staged, staged.create(flags.rejects, private=True) as file:
            _write_rejects(file, rejects, found)
        advice = f" They are in {flags.rejects}, which holds raw data."
        found.notes["rejects"] = f"Rejected rows are in {flags.rejects}, which holds raw data."
    check_rejected(found, flags.max_rejected, advice)
    require_users(found, users)
    if flags.user_column is not None:
        found.notes.update(_doubts_about_ids(found, users))


def _doubts_about_ids(found: Diagnostics, users: int) -> dict[str, str]:
    rows, most, notes = found.counts["used"], found.most_rows_of_one_id, {}
    if most >= max(_SHARED_ID * rows, _FEW_ROWS):
        notes["shared id"] = (
            f"Warning: one user id holds {most / rows:.0%} of the rows. If it is a proxy or a "
            "placeholder, many people count as one; check --user-column."
        )
    if users >= max(_OWN_IDS * rows, _FEW_ROWS):
        notes["own ids"] = (
            f"Warning: nearly every row has its own user id ({users:,} in {rows:,} rows). If it "
            "names a request or a session, a person spends ε for each one; check --user-column."
        )
    return notes


def _write_rejects(
    file: BinaryIO, rejects: Iterator[tuple[Reject, str]], found: Diagnostics
) -> None:
    def batches() -> Iterator[pa.RecordBatch]:
        schema = pa.schema(
            {"file": pa.string(), "line": pa.int64(), "reason": pa.string(), "text": pa.string()}
        )
        yield pa.RecordBatch.from_pylist([], schema)
        while some := list(itertools.islice(rejects, 1000)):
            rows = [
                {
                    "file": r.file.encode(errors="backslashreplace"),
                    "line": found.line_of(r),
                    "reason": r.reason,
                    "text": text,
                }
                for r, text in some
            ]
            yield pa.RecordBatch.from_pylist(rows, schema)

    file.write(_REJECTS_HEADER)
    write_csv(file, batches())
