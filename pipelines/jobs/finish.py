"""The last step of a job: reconstructs on a worker, and hands the estimates to the driver."""

from collections.abc import Iterable

import apache_beam as beam
import numpy as np

from trilemma.pipelines.jobs.workspace import Workspace
from trilemma.schemes import Estimates, Protocol, Scheme
from trilemma.schemes.protocol import in_input_terms
from trilemma.transforms.aggregate import CountRange
from trilemma.transforms.batches import GatherWindow
from trilemma.transforms.estimate import EstimateFn


class SaveEstimates(beam.PTransform):
    """`Estimate`, with its result and its errors sent to the workspace."""

    def __init__(self, scheme: Scheme, workspace: Workspace) -> None:
        super().__init__()
        self._finish = _SaveEstimatesFn(scheme, workspace)

    def expand(self, ranges: beam.PCollection) -> beam.PCollection:
        return ranges | GatherWindow() | "Reconstruct" >> beam.ParDo(self._finish)


class _SaveEstimatesFn(beam.DoFn):
    def __init__(self, scheme: Scheme, workspace: Workspace) -> None:
        self._estimate, self._workspace = EstimateFn(scheme), workspace

    def process(self, ranges: Iterable[CountRange]) -> None:
        with self._workspace.reporting_errors():
            (estimates,) = self._estimate.process(ranges)
        with self._workspace.create("estimates") as file:
            file.write(estimates.users.to_bytes(8, "little"))
            for array in (estimates.values, estimates.std_errors):
                file.write(np.ascontiguousarray(array, "<f8").data.cast("B"))


def load_estimates(workspace: Workspace, protocol: Protocol) -> Estimates | None:
    """None if there were no users."""
    data = workspace.read("estimates")
    if data is None:
        return None
    values, std_errors = np.frombuffer(data, "<f8", offset=8).reshape(2, -1)
    users = int.from_bytes(data[:8], "little")
    return in_input_terms(Estimates(values, std_errors, users), protocol._space)
