"""`trilemma aggregate`."""

import argparse

from trilemma.pipelines import storage
from trilemma.pipelines.cli import operator, outputs
from trilemma.pipelines.errors import InputError, counted
from trilemma.pipelines.formats.collection import collect
from trilemma.pipelines.formats.counts_file import write_counts
from trilemma.pipelines.formats.sealed import load_protocol
from trilemma.pipelines.jobs.aggregate import aggregate_reports
from trilemma.pipelines.jobs.read_logs import load_diagnostics
from trilemma.pipelines.jobs.runner import Runner
from trilemma.pipelines.jobs.workspace import open_workspace
from trilemma.pipelines.results.table import Result


def run(flags: argparse.Namespace) -> None:
    protocol = load_protocol(flags.protocol)
    if protocol.scheme.task == "mean" and (flags.top or flags.significant):
        raise InputError(
            "--top and --significant are for histograms, and this protocol is for a mean"
        )
    collection = collect(flags.inputs, protocol)
    if not collection.stored and not collection.logged:
        raise InputError("the input is empty: it has no reports")
    # A running total may replace the counts file that it was read from.
    total = flags.save_counts and storage.absolute(flags.save_counts)
    kept = [file.path for file, shard in collection.stored if shard or file.path != total]
    outputs.check_outputs(
        flags, [*kept, *collection.manifests, *(file.path for file in collection.logged)]
    )
    provenance = collection.provenance
    if total and not flags.overwrite and not collection.includes(total, protocol):
        raise InputError(
            f"--save-counts would lose what {flags.save_counts} holds; list it among the inputs "
            "to add to it, or give --overwrite"
        )
    runner = Runner(flags.beam_flags, protocol.scheme)
    with open_workspace(runner.temp_location) as workspace:
        estimates, counts = aggregate_reports(collection, protocol, bool(total), runner, workspace)
        found = load_diagnostics(workspace)
    users = estimates.users if estimates else 0
    operator.require_exactly_once(found.counts["used"] + collection.saved_users, users, "reports")
    operator.check_rejected(found, flags.max_rejected, noun="report")
    operator.require_users(found, users, noun="report")
    assert estimates is not None
    if collection.saved_users:
        collection.notes.append(f"Saved counts added {counted(collection.saved_users, 'user')}.")
    result = Result(
        protocol,
        estimates,
        flags.confidence,
        provenance.insecure,
        provenance.unit,
        flags.top,
        flags.significant,
    )
    with storage.Staged() as staged:
        if counts is not None:  # staged first, so a running total moves on only when all is written
            staged.write(flags.save_counts, write_counts(counts, protocol))
        lines = operator.diagnostics_lines(found, collection.notes, noun="report")
        outputs.deliver(result, flags, staged, False, lines)
