"""The raw side of a job: from log files to private reports."""

import contextlib
import json
import pickle
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam

from trilemma.pipelines import storage
from trilemma.pipelines.jobs import progress
from trilemma.pipelines.jobs.runner import Runner
from trilemma.pipelines.jobs.workspace import Workspace
from trilemma.pipelines.readers.batching import Batcher
from trilemma.pipelines.readers.diagnostics import Diagnostics, Reject
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.scan import Scanner
from trilemma.pipelines.readers.splits import Task
from trilemma.schemes import Protocol
from trilemma.schemes.bounds import Bounds
from trilemma.transforms.batches import Batch
from trilemma.transforms.deal import Deal
from trilemma.transforms.encode import EncodeFn
from trilemma.transforms.per_user import OnePerUser
from trilemma.transforms.user_hash import draw_salt

DIAGNOSTICS = "diagnostics"
_BUCKET_BYTES = 4 << 20
_MAX_BUCKET_BITS = 12
_DEAL_BITS = (6, 16)  # the least allows for input that is tiny only because it is compressed


@dataclass(frozen=True)
class Logs:
    """The input of a job that reads raw data."""

    tasks: list[Task]
    options: ReadOptions
    keep_rejects: bool = False

    @property
    def size(self) -> int:
        return sum(piece.size for _, pieces in self.tasks for piece in pieces)


class EncodeLogs(beam.PTransform):
    """From the start of a pipeline to `Reports`. Diagnostics go to the workspace."""

    def __init__(
        self,
        logs: Logs,
        protocol: Protocol,
        insecure_seed: int | None,
        runner: Runner,
        workspace: Workspace,
        reports_leave: bool,
    ) -> None:
        super().__init__()
        self._logs, self._workspace, self._seed = logs, workspace, insecure_seed
        local = runner.in_process and not storage.is_url(workspace.folder)
        self._spill = workspace.folder if local else None
        space = protocol._space
        per_user = logs.options.user_column is not None
        batcher = Batcher(space, draw_salt(insecure_seed) if per_user else None)
        self._read = _ReadFn(logs.options, batcher, workspace, logs.keep_rejects)
        bounds = space if isinstance(space, Bounds) else None
        self._encode = EncodeFn(protocol.scheme, bounds, insecure_seed, reports_leave)

    def expand(self, start: beam.pvalue.PBegin) -> beam.PCollection:
        read = (
            start
            | Spread(self._logs.tasks)
            | "Read" >> beam.ParDo(self._read).with_outputs(DIAGNOSTICS, main="batches")
        )
        batches = read.batches  # domain positions or vectors, with hashed users
        bits = max(self._logs.size // _BUCKET_BYTES, 4 * (len(self._logs.tasks) - 1)).bit_length()
        if self._logs.options.user_column is not None:
            batches |= OnePerUser(min(bits, _MAX_BUCKET_BITS), self._seed)
        if self._encode.shuffles:
            batches |= Deal(min(max(bits, _DEAL_BITS[0]), _DEAL_BITS[1]), self._seed, self._spill)
        reports, clipped = self._encode.outputs(batches)
        _ = read[DIAGNOSTICS] | "Rows" >> SaveDiagnostics(self._workspace, "read")
        if self._logs.options.numeric:
            _ = (
                clipped
                | beam.Map(_as_diagnostics)
                | "Clipping" >> SaveDiagnostics(self._workspace, "clip")
            )
        return reports


class Spread(beam.PTransform):
    """Hands tasks to all workers. A file source can run as one task on Spark and Flink."""

    def __init__(self, tasks: Iterable[object]) -> None:
        super().__init__()
        # Beam pickles and compresses these several times, which takes seconds for many files.
        self._packed = [zlib.compress(pickle.dumps(task), 1) for task in tasks]

    def expand(self, start: beam.pvalue.PBegin) -> beam.PCollection:
        spread = start | beam.Create(self._packed, reshuffle=False) | beam.Reshuffle()
        return spread | "Unpack" >> beam.Map(_unpack)


class SaveDiagnostics(beam.PTransform):
    """Sums diagnostics as data, since metrics count retries and are unreliable on Spark."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        super().__init__()
        self._workspace, self._name = workspace, name

    def expand(self, diagnostics: beam.PCollection) -> beam.PCollection:
        return (
            diagnostics
            | beam.CombineGlobally(_merge).without_defaults()
            | beam.Map(_save, self._workspace, f"{DIAGNOSTICS}/{self._name}")
        )


def load_diagnostics(workspace: Workspace) -> Diagnostics:
    paths = storage.files_under(workspace.path(DIAGNOSTICS))
    whole = (path for path in paths if not path.endswith(".partial"))
    return _merge(Diagnostics.from_json(storage.read_bytes(path)) for path in whole)


def load_rejects(workspace: Workspace, tasks: list[Task]) -> Iterator[tuple[Reject, str]]:
    for number, _ in tasks:
        if workspace.exists(name := f"rejects/{number}"):
            with storage.open_read(workspace.path(name)) as file:
                for line in file:
                    *fields, text = json.loads(line)
                    yield Reject(*fields), text


class _ReadFn(beam.DoFn):
    def __init__(
        self, options: ReadOptions, batcher: Batcher, workspace: Workspace, keep_rejects: bool
    ) -> None:
        self._options, self._batcher = options, batcher
        self._workspace, self._keep_rejects = workspace, keep_rejects

    def process(self, task: Task) -> Iterator[Batch]:
        number, pieces = task
        job = self._workspace.folder
        self._workspace.require_shared()
        with self._workspace.reporting_errors(), contextlib.ExitStack() as stack:
            kept = (
                stack.enter_context(self._workspace.create(f"rejects/{number}"))
                if self._keep_rejects
                else None
            )

            def keep(rejects: list[Reject], texts: list[str]) -> None:
                assert kept is not None
                for reject, text in zip(rejects, texts, strict=True):
                    kept.write(json.dumps([*reject, text]).encode() + b"\n")

            scanner = Scanner(
                self._options, keep if kept else None, lambda size: progress.advance(job, size)
            )
            arrays = self._batcher.batches(scanner.scan(pieces), scanner.diagnostics.counts)
            for index, (values, users) in enumerate(arrays):
                yield Batch(values, users, f"{number}/{index}")
        scanner.diagnostics.counts["tasks"] = 1
        yield beam.pvalue.TaggedOutput(DIAGNOSTICS, scanner.diagnostics)


def _unpack(packed: bytes) -> Any:
    return pickle.loads(zlib.decompress(packed))


def _as_diagnostics(clipped: tuple[int, int]) -> Diagnostics:
    return Diagnostics(Counter(outside=clipped[0], distorted=clipped[1]))


def _merge(parts: Iterable[Diagnostics]) -> Diagnostics:
    total = Diagnostics()
    for part in parts:
        total.merge(part)
    return total


def _save(diagnostics: Diagnostics, workspace: Workspace, name: str) -> None:
    workspace.write(diagnostics.to_json().encode(), name)
