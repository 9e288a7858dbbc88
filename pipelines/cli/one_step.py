"""`trilemma frequency` and `trilemma mean`."""

import argparse

from trilemma.pipelines import storage
from trilemma.pipelines.cli import log_job, operator, outputs, sources
from trilemma.pipelines.errors import as_input_error
from trilemma.pipelines.jobs.one_step import estimate_from_logs
from trilemma.pipelines.jobs.runner import Runner
from trilemma.pipelines.jobs.workspace import open_workspace
from trilemma.pipelines.results.table import Result
from trilemma.schemes.protocol import plan_protocol


def run(flags: argparse.Namespace) -> None:
    source = sources.open_source(flags, flags.command)
    space, notes = sources.space_of(flags, flags.command, source)
    seed = flags.insecure_seed
    with as_input_error():
        protocol = plan_protocol(space, flags.epsilon, flags.scheme, flags.bits, flags.coin, seed)
    outputs.check_outputs(flags, (file.path for file in source.files))
    logs = log_job.plan_logs(flags, source)
    runner = Runner(flags.beam_flags, protocol.scheme)
    with open_workspace(runner.temp_location) as workspace:
        estimates = estimate_from_logs(logs, protocol, seed, runner, workspace)
        found = log_job.audit(flags, logs, workspace, estimates.users if estimates else 0)
    assert estimates is not None
    result = Result(
        protocol,
        estimates,
        flags.confidence,
        seed is not None,
        log_job.unit_of(flags),
        flags.top,
        flags.significant,
    )
    with storage.Staged() as staged:
        outputs.deliver(result, flags, staged, True, operator.diagnostics_lines(found, notes))
