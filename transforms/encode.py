"""The privacy boundary: raw values in, private reports out."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np

from trilemma.schemes import Reports, Scheme
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.noise import Noise
from trilemma.schemes.registry import require_deployable
from trilemma.transforms.batches import Batch, IntoBatches, rows_per_batch

CLIPPED = "clipped"


class EncodeFn(beam.DoFn):
    """Encodes each batch with noise of its own, keyed on the worker.

    The `CLIPPED` output has (vectors outside the bounds, vectors that the scheme distorted) for
    batches with any. Those are exact, so they are for the operator alone.

    Args:
        bounds: what raw vectors are clipped to. None if the values are ready for the scheme.
        reports_leave: False if the reports are only summed. Nobody then sees their order, so the
            shuffle that hides the order of the rows can be spared.
    """

    def __init__(
        self,
        scheme: Scheme,
        bounds: Bounds | None = None,
        insecure_seed: int | None = None,
        reports_leave: bool = True,
    ) -> None:
        self._scheme, self._bounds, self._insecure_seed = scheme, bounds, insecure_seed
        # Groups must not line up with sorted input, and a seed must give one result either way.
        self.shuffles = reports_leave or scheme.coin == "grouped" or insecure_seed is not None

    def process(self, batch: Batch) -> Iterator[Reports]:
        values, outside = batch.values, 0
        if not len(values):
            return
        if self._bounds is not None:
            values, outside = self._bounds.clip(values)
        noise = Noise.for_run(self._insecure_seed, "encode", batch.label, batch.values)
        if self.shuffles:
            values = values[noise.permutation(len(values))]
        clients = noise.client_numbers(len(values), batch.first_client)
        reports, distorted = self._scheme._encode_batch(values, clients, noise)
        yield reports
        if outside or distorted:
            yield beam.pvalue.TaggedOutput(CLIPPED, (outside, distorted))

    def outputs(self, batches: beam.PCollection) -> tuple[beam.PCollection, beam.PCollection]:
        """The reports, and the `CLIPPED` output."""
        both = batches | "Encode" >> beam.ParDo(self).with_outputs(CLIPPED, main="reports")
        return both.reports, both[CLIPPED]


@beam.typehints.with_output_types(Reports)
class Encode(beam.PTransform):
    """Turns a PCollection of values, one per user, into batches of private `Reports`.

    An element is what `scheme.encode` takes: an index or a vector, or an array of many. Reports
    stay in their values' window, so apply windows first. Each batch is shuffled, but its size and
    members follow the input's order; `trilemma encode` hides those too.

    Args:
        insecure_seed: makes the result the same on every runner, and voids the guarantee. It
            brings each window's values to one worker, so it is for tests.
    """

    def __init__(self, scheme: Scheme, *, insecure_seed: int | None = None) -> None:
        super().__init__()
        self._scheme, self._insecure_seed = require_deployable(scheme), insecure_seed

    def expand(self, values: beam.PCollection) -> beam.PCollection:
        scheme = self._scheme

        def convert(elements: list[Any]) -> Batch:
            many = 1 if scheme.task == "frequency" else 2
            if any(getattr(element, "ndim", 0) == many for element in elements):
                return Batch(np.concatenate([scheme._as_batch(element) for element in elements]))
            return Batch(scheme._as_batch(elements))

        repeatable = self._insecure_seed is not None
        batches = values | IntoBatches(convert, rows_per_batch(scheme), repeatable)
        return EncodeFn(scheme, insecure_seed=self._insecure_seed).outputs(batches)[0]

    def display_data(self) -> dict[str, Any]:
        return describe(self._scheme, self._insecure_seed)


def describe(scheme: Scheme, insecure_seed: int | None) -> dict[str, Any]:
    """What a runner's interface shows of a transform."""
    return {
        "scheme": scheme.name,
        "epsilon": scheme.epsilon,
        "coin": scheme.coin,
        "report_bits": scheme.report_bits,
        "private": insecure_seed is None,
    }
