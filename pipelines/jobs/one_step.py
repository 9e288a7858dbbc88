"""`frequency` and `mean`: from logs to estimates in one pipeline."""

import apache_beam as beam

from trilemma.pipelines.jobs.finish import SaveEstimates, load_estimates
from trilemma.pipelines.jobs.read_logs import EncodeLogs, Logs
from trilemma.pipelines.jobs.runner import Runner
from trilemma.pipelines.jobs.workspace import Workspace
from trilemma.schemes import Estimates, Protocol
from trilemma.transforms import Aggregate


def estimate_from_logs(
    logs: Logs, protocol: Protocol, insecure_seed: int | None, runner: Runner, workspace: Workspace
) -> Estimates | None:
    def build(pipeline: beam.Pipeline) -> beam.PCollection:
        encode = EncodeLogs(logs, protocol, insecure_seed, runner, workspace, reports_leave=False)
        return (
            pipeline
            | "Encode" >> encode
            | "Aggregate" >> Aggregate(protocol.scheme)  # from here on, only counts
            | "Estimate" >> SaveEstimates(protocol, workspace)
        )

    runner.run(build, workspace, logs.size)
    return load_estimates(workspace, protocol)
