"""`aggregate`: from report folders, counts files and logged reports to estimates."""

from collections import Counter
from collections.abc import Iterable, Iterator

import apache_beam as beam
import numpy as np

from trilemma.pipelines import storage
from trilemma.pipelines.errors import as_input_error
from trilemma.pipelines.formats import device_reports
from trilemma.pipelines.formats.collection import Collection
from trilemma.pipelines.formats.counts_file import SavedCounts, read_counts
from trilemma.pipelines.formats.shards import Shard, from_run, read_shard
from trilemma.pipelines.jobs import progress
from trilemma.pipelines.jobs.finish import SaveEstimates, load_counts, load_estimates
from trilemma.pipelines.jobs.read_logs import DIAGNOSTICS, SaveDiagnostics, Spread
from trilemma.pipelines.jobs.runner import Runner
from trilemma.pipelines.jobs.workspace import Workspace
from trilemma.pipelines.readers.diagnostics import Diagnostics
from trilemma.pipelines.readers.scan import Scanner
from trilemma.pipelines.readers.splits import InputFile, Task, plan_tasks
from trilemma.schemes import Counts, Estimates, Protocol, Reports
from trilemma.transforms.aggregate import CountFn, SumCountsFn

_MAX_BUCKETS = 4093  # a prime, so that numbers with a pattern still spread
_BUCKET_CLIENTS = 1 << 22
_SAVED, _NEW = "saved-clients", "new-clients"


def aggregate_reports(
    collection: Collection,
    protocol: Protocol,
    save_counts: bool,
    runner: Runner,
    workspace: Workspace,
) -> tuple[Estimates | None, SavedCounts | None]:
    tasks = plan_tasks(collection.logged, device_reports.READ_OPTIONS, None)
    saved = collection.saved_clients
    buckets = min(max(len(tasks), len(saved) // _BUCKET_CLIENTS) | 1, _MAX_BUCKETS)
    for bucket, rows in _by_bucket(saved, buckets) if tasks else ():
        workspace.write(saved[rows].astype("<u8").tobytes(), f"{_SAVED}/{bucket}")

    def read_with(tasks: beam.PCollection, read: beam.DoFn, name: str) -> beam.PCollection:
        both = tasks | f"Read {name}" >> beam.ParDo(read).with_outputs(DIAGNOSTICS, main="reports")
        _ = both[DIAGNOSTICS] | f"Account for {name}" >> SaveDiagnostics(workspace, name)
        return both.reports

    def build(pipeline: beam.Pipeline) -> beam.PCollection:
        branches = {}
        if collection.stored:
            files = pipeline | "Stored" >> Spread(collection.stored)
            branches["stored"] = read_with(files, _ReadStoredFn(protocol, workspace), "stored")
        if collection.logged:
            read = _ReadLoggedFn(protocol, workspace, buckets)
            by_client = (
                read_with(pipeline | "Logged" >> Spread(tasks), read, "lines") | beam.GroupByKey()
            )
            drop = _DropRepeatsFn(workspace, save_counts)
            branches["logged"] = read_with(by_client, drop, "clients")
        ranges = [
            reports | f"Count {name}" >> beam.ParDo(CountFn(protocol.scheme))
            for name, reports in branches.items()
        ]
        return (
            (ranges | beam.Flatten() if ranges[1:] else ranges[0])
            | "Sum" >> beam.CombinePerKey(SumCountsFn())
            | "Estimate" >> SaveEstimates(protocol, workspace, save_counts)
        )

    files = [file for file, _ in collection.stored] + collection.logged
    runner.run(build, workspace, sum(file.size for file in files))
    estimates = load_estimates(workspace, protocol)
    if estimates is None or not save_counts:
        return estimates, None
    new = [_clients(workspace, f"{_NEW}/{bucket}") for bucket in range(buckets)]
    counts = load_counts(workspace, protocol, estimates.users)
    clients = np.sort(np.concatenate([saved, *new]), kind="stable")
    return estimates, SavedCounts(counts, collection.provenance, clients)


def _by_bucket(clients: np.ndarray, buckets: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each bucket that has any of these clients, and their places in order."""
    own = (clients % np.uint64(buckets)).astype(np.uint16)
    order = np.argsort(own, kind="stable")
    present, starts = np.unique(own[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts[1:]), strict=False)


def _clients(workspace: Workspace, name: str) -> np.ndarray:
    return np.frombuffer(workspace.read(name) or b"", "<u8")


class _ReadStoredFn(beam.DoFn):
    def __init__(self, protocol: Protocol, workspace: Workspace) -> None:
        self._protocol, self._workspace = protocol, workspace

    def process(self, item: tuple[InputFile, Shard | None]) -> Iterator[Reports | Counts]:
        (file, shard), scheme = item, self._protocol.scheme
        with self._workspace.reporting_errors(), as_input_error(file.name):
            data = storage.read_bytes(file.path)
            runs = read_shard(data, shard, self._protocol) if shard else []
            saved = [] if shard else [read_counts(data, self._protocol).counts]
        yield from saved
        found = Diagnostics()
        for run in runs:
            reports = from_run(run, scheme.report_bits)
            if not (accepted := scheme._accepts(reports.payloads)).all():
                found.reasons[device_reports.OUT_OF_RANGE] += int(np.count_nonzero(~accepted))
                reports = reports[accepted]
            found.counts["used"] += len(reports)
            yield reports
        progress.advance(self._workspace.folder, file.size)
        yield beam.pvalue.TaggedOutput(DIAGNOSTICS, found)


class _ReadLoggedFn(beam.DoFn):
    def __init__(self, protocol: Protocol, workspace: Workspace, buckets: int) -> None:
        self._protocol, self._workspace, self._buckets = protocol, workspace, buckets

    def process(self, task: Task) -> Iterator[tuple[int, Reports]]:
        job = self._workspace.folder
        scanner = Scanner(
            device_reports.READ_OPTIONS, advance=lambda size: progress.advance(job, size)
        )
        with self._workspace.reporting_errors():
            for item in scanner.scan(task[1]):
                reports = device_reports.to_reports(item.rows, self._protocol)
                for bucket, rows in _by_bucket(reports.clients, self._buckets):
                    yield bucket, reports[rows]
        yield beam.pvalue.TaggedOutput(DIAGNOSTICS, scanner.diagnostics)


class _DropRepeatsFn(beam.DoFn):
    def __init__(self, workspace: Workspace, save_counts: bool) -> None:
        self._workspace, self._save_counts = workspace, save_counts

    def process(self, bucket: tuple[int, Iterable[Reports]]) -> Iterator[Reports]:
        parts = list(bucket[1])
        clients = np.concatenate([part.clients for part in parts])
        payloads = np.concatenate([part.payloads for part in parts])
        reports, repeats, conflicts = device_reports.without_repeats(
            Reports(clients, payloads), _clients(self._workspace, f"{_SAVED}/{bucket[0]}")
        )
        if self._save_counts:
            self._workspace.write(reports.clients.astype("<u8").tobytes(), f"{_NEW}/{bucket[0]}")
        yield reports
        reasons = +Counter({"its client number also came with another payload": conflicts})
        found = Diagnostics(Counter(used=len(reports), repeated=repeats), reasons)
        yield beam.pvalue.TaggedOutput(DIAGNOSTICS, found)
