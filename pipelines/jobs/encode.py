"""`encode`: from logs to shards of reports, in a staging folder.

A retried bundle draws fresh noise, and two reports from one user would double their ε. So a shard
counts only if its entry reaches the end of the pipeline, which the runner allows for exactly one
attempt of each bundle. The others stay in the staging folder, which is removed.
"""

import dataclasses
import json
from collections.abc import Iterable, Iterator

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from trilemma.pipelines.formats.shards import Run, Shard, as_run, write_shard
from trilemma.pipelines.jobs.read_logs import EncodeLogs, Logs
from trilemma.pipelines.jobs.runner import Runner
from trilemma.pipelines.jobs.workspace import Workspace
from trilemma.schemes import Protocol, Reports
from trilemma.transforms.batches import GatherWindow

_SHARD_BYTES = 16 << 20


def encode_logs(
    logs: Logs,
    protocol: Protocol,
    insecure_seed: int | None,
    runner: Runner,
    workspace: Workspace,
    staging: Workspace,
) -> list[Shard]:
    def build(pipeline: beam.Pipeline) -> beam.PCollection:
        return (
            pipeline
            | "Encode" >> EncodeLogs(logs, protocol, insecure_seed, workspace, reports_leave=True)
            | "Write" >> beam.ParDo(_WriteShardsFn(protocol, insecure_seed is not None, staging))
            | "Gather" >> GatherWindow()  # the entries of the attempts that succeeded
            | "List" >> beam.Map(_save_entries, workspace)
        )

    runner.run(build, workspace, logs.size)
    return [Shard(**entry) for entry in json.loads(workspace.read("shards") or b"[]")]


class _WriteShardsFn(beam.DoFn):
    def __init__(self, protocol: Protocol, insecure: bool, staging: Workspace) -> None:
        self._protocol, self._insecure, self._staging = protocol, insecure, staging

    def start_bundle(self) -> None:
        self._runs: list[Run] = []
        self._size = 0

    def process(self, reports: Reports) -> Iterator[Shard]:
        self._runs.append(as_run(reports, self._protocol.scheme.report_bits))
        self._size += len(self._runs[-1][2])
        if self._size >= _SHARD_BYTES:
            yield self._flush()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if self._runs:
            yield GlobalWindows.windowed_value_at_end_of_window(self._flush())

    def _flush(self) -> Shard:
        shard, data = write_shard(self._runs, self._protocol, self._insecure)
        self._staging.write(data, shard.name, durable=True)
        self.start_bundle()
        return shard


def _save_entries(shards: Iterable[Shard], workspace: Workspace) -> None:
    entries = [dataclasses.asdict(shard) for shard in sorted(shards, key=lambda shard: shard.name)]
    workspace.write(json.dumps(entries).encode(), "shards")
