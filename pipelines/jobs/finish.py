"""The last step of a job: reconstructs on a worker, and hands the estimates to the driver."""

import functools
import json
from collections.abc import Iterable

import apache_beam as beam
import numpy as np

from trilemma.pipelines.jobs import progress
from trilemma.pipelines.jobs.workspace import Workspace
from trilemma.schemes import Counts, Estimates, Scheme
from trilemma.transforms.aggregate import CountRange, join_counts

_COUNTS = "counts"
_ESTIMATES = "estimates"


class SaveEstimatesFn(beam.DoFn):
    """`Estimate`, with its result, its errors and, if asked, the counts sent to the workspace."""

    def __init__(self, scheme: Scheme, workspace: Workspace, save_counts: bool = False) -> None:
        self._scheme, self._workspace, self._save_counts = scheme, workspace, save_counts

    def process(self, ranges: Iterable[CountRange]) -> None:
        counts = join_counts(ranges, self._scheme)
        with self._workspace.reporting_errors():
            estimates = self._scheme.estimate(
                counts, functools.partial(progress.decoded, self._workspace.folder)
            )
        if self._save_counts:
            self._workspace.write(counts.table.astype("<i8", copy=False).tobytes(), _COUNTS)
        with self._workspace.create(_ESTIMATES) as file:
            about = json.dumps({"users": estimates.users, **estimates.extras()})
            file.write(about.encode().ljust(len(about) | 7) + b"\n")  # the floats stay aligned
            for array in (estimates.values, estimates.std_errors):
                file.write(np.ascontiguousarray(array, "<f8").data.cast("B"))


def load_counts(workspace: Workspace, scheme: Scheme, users: int) -> Counts:
    return Counts(np.frombuffer(workspace.read(_COUNTS) or b"", "<i8"), users, scheme.id)


def load_estimates(workspace: Workspace, scheme: Scheme) -> Estimates | None:
    """None if there were no users."""
    data = workspace.read(_ESTIMATES)
    if data is None:
        return None
    start = data.index(b"\n") + 1
    values, std_errors = np.frombuffer(memoryview(data)[start:], "<f8").reshape(2, -1)
    return scheme.as_estimates(values, std_errors, **json.loads(data[:start]))
