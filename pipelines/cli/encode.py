"""`trilemma encode`."""

import argparse
import dataclasses

from trilemma.pipelines import storage
from trilemma.pipelines.cli import log_job, operator, outputs, sources
from trilemma.pipelines.errors import InputError, counted
from trilemma.pipelines.formats import report_folder
from trilemma.pipelines.formats.sealed import load_protocol
from trilemma.pipelines.jobs.encode import encode_logs
from trilemma.pipelines.jobs.runner import Runner
from trilemma.pipelines.jobs.workspace import open_staging, open_workspace
from trilemma.pipelines.readers.names import listing, loose
from trilemma.pipelines.results import summary
from trilemma.schemes import Protocol
from trilemma.schemes.bounds import Bounds


def run(flags: argparse.Namespace) -> None:
    protocol = load_protocol(flags.protocol)
    source = _source_for(protocol, flags)
    report_folder.check_target(flags.output, flags.overwrite)
    folder = storage.absolute(flags.output)
    outputs.check_outputs(flags, (file.path for file in source.files), skip=["output"])
    if flags.rejects and storage.absolute(flags.rejects).startswith(folder + "/"):
        raise InputError("--rejects holds raw data, so it must not be inside the report folder")
    logs, seed = log_job.plan_logs(flags, source), flags.insecure_seed
    runner = Runner(flags.beam_flags, protocol.scheme)
    with open_workspace(runner.temp_location) as workspace, open_staging(folder) as staging:
        shards = encode_logs(logs, protocol, seed, runner, workspace, staging)
        manifest = report_folder.Manifest(shards, log_job.unit_of(flags), seed is not None)
        found = log_job.audit(flags, logs, workspace, manifest.reports)
        report_folder.check_target(flags.output, flags.overwrite)  # it may have changed meanwhile
        report_folder.publish(folder, staging.folder, manifest, protocol)
    operator.say(
        [
            f"Encoded {counted(manifest.reports, 'user')}. {summary.cost(protocol.scheme)}",
            *summary.guarantee(protocol.scheme, manifest.unit, manifest.insecure, True),
            *operator.diagnostics_lines(found),
            f"Wrote {flags.output}",
        ]
    )


def _source_for(protocol: Protocol, flags: argparse.Namespace) -> sources.Source:
    """Checks the columns against the protocol's, and puts them in its order."""
    space = protocol._space
    if not isinstance(space, Bounds):
        return sources.open_source(flags, "frequency")
    agreed = [space.labels] if isinstance(space.labels, str) else list(space.labels)
    source = sources.open_source(flags, "mean", agreed)
    columns = source.options.columns
    if (found := source.vector_length or max(1, len(columns))) != space.dimension:
        raise InputError(
            f"the protocol has {space.dimension:,} dimensions, and the input has {found:,}"
        )
    if len(columns) < 2:
        return source
    by_name = {loose(column): column for column in columns}
    keys = [loose(name) for name in agreed]
    if len(by_name) == len(columns) and by_name.keys() == set(keys):
        ordered = tuple(by_name[key] for key in keys)
        return dataclasses.replace(
            source, options=dataclasses.replace(source.options, columns=ordered)
        )
    if len(agreed) > 1 and any(
        loose(c) != key and loose(c) in keys for c, key in zip(columns, keys, strict=True)
    ):
        raise InputError(f"the columns must be in the protocol's order: {listing(agreed)}")
    return source
