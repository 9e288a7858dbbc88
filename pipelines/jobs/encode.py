"""`encode`: from logs to shards of reports, in a staging folder.

Workers leave their reports in the workspace, and the last step copies them into shards in the
order of their client numbers. So the shards' sizes follow from the number of reports alone.

A retried bundle draws fresh noise, and two reports from one user would double their ε. So reports
are copied only if their entry reaches that last step, which the runner allows for exactly one
attempt of each bundle. The others are removed with the workspace.
"""

import dataclasses
import itertools
import json
import secrets
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from trilemma.pipelines import storage
from trilemma.pipelines.formats.shards import RUNS_PER_SHARD, Shard, even_runs, write_shard
from trilemma.pipelines.jobs.read_logs import EncodeLogs, Logs
from trilemma.pipelines.jobs.runner import Runner
from trilemma.pipelines.jobs.workspace import Workspace
from trilemma.schemes import Protocol, Reports
from trilemma.schemes.bitfields import payload_bytes
from trilemma.transforms.batches import GatherWindow

_HELD_BYTES = 16 << 20


class _Entry(NamedTuple):
    """Where in the workspace the payloads of consecutive clients are."""

    first_client: int
    file: str
    offset: int
    size: int


def encode_logs(
    logs: Logs,
    protocol: Protocol,
    insecure_seed: int | None,
    runner: Runner,
    workspace: Workspace,
    staging: Workspace,
) -> list[Shard]:
    def build(pipeline: beam.Pipeline) -> beam.PCollection:
        encode = EncodeLogs(logs, protocol, insecure_seed, runner, workspace, reports_leave=True)
        write = _WriteShardsFn(protocol, insecure_seed is not None, workspace, staging)
        return (
            pipeline
            | "Encode" >> encode
            | "Hold" >> beam.ParDo(_HoldFn(workspace))
            | "Gather" >> GatherWindow()  # the entries of the attempts that succeeded
            | "Write" >> beam.ParDo(write)
        )

    runner.run(build, workspace, logs.size)
    return [Shard(**entry) for entry in json.loads(workspace.read("shards") or b"[]")]


class _HoldFn(beam.DoFn):
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def start_bundle(self) -> None:
        self._file, self._data = f"reports/{secrets.token_hex(8)}", bytearray()
        self._entries: list[_Entry] = []

    def process(self, reports: Reports) -> Iterator[WindowedValue]:
        first, size = int(reports.clients[0]), reports.payloads.nbytes
        self._entries.append(_Entry(first, self._file, len(self._data), size))
        self._data += reports.payloads.tobytes()
        if len(self._data) >= _HELD_BYTES:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if entries := self._entries:
            self._workspace.write(bytes(self._data), self._file)
            self.start_bundle()
            yield from map(GlobalWindows.windowed_value, entries)


class _WriteShardsFn(beam.DoFn):
    def __init__(
        self, protocol: Protocol, insecure: bool, workspace: Workspace, staging: Workspace
    ) -> None:
        self._protocol, self._insecure = protocol, insecure
        self._workspace, self._staging = workspace, staging

    def process(self, gathered: Iterable[_Entry]) -> None:
        entries, shards = sorted(gathered), []
        bits = self._protocol.scheme.report_bits
        runs = even_runs(entries[0].first_client, self._payloads(entries), bits)
        while some := list(itertools.islice(runs, RUNS_PER_SHARD)):
            shard, data = write_shard(some, self._protocol, self._insecure)
            self._staging.write(data, shard.name, durable=True)
            shards.append(dataclasses.asdict(shard))
        self._workspace.write(json.dumps(shards).encode(), "shards")

    def _payloads(self, entries: list[_Entry]) -> Iterator[np.ndarray]:
        width, client = payload_bytes(self._protocol.scheme.report_bits), entries[0].first_client
        for entry in entries:
            with storage.open_read(self._workspace.path(entry.file)) as file:
                file.seek(entry.offset)
                data = file.read(entry.size)
            if (entry.first_client, entry.size) != (client, len(data)):
                raise RuntimeError("the runner lost or repeated work while it gathered the reports")
            client += len(data) // width
            yield np.frombuffer(data, np.uint8).reshape(-1, width)
