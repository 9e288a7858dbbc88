"""Brings each user's rows together, so that the user sends one report.

Rows are reduced within each batch and bundle before the shuffle, so a user with millions of rows
shuffles only a few.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.utils.windowed_value import WindowedValue

from trilemma.schemes.noise import Noise
from trilemma.transforms.batches import Batch, require_whole_windows
from trilemma.transforms.user_rows import Partial, Pile

_BUNDLE_BYTES = 1 << 28


class OnePerUser(beam.PTransform):
    """From batches with hashed users to batches with one value per user and no ids.

    Args:
        bucket_bits: users are shuffled in 2^bucket_bits buckets. One must fit a worker's memory.
    """

    def __init__(self, bucket_bits: int, insecure_seed: int | None) -> None:
        super().__init__()
        self._bucket_bits, self._insecure_seed = bucket_bits, insecure_seed

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        require_whole_windows(batches, "One report per user")
        return (
            batches
            | "Reduce" >> beam.ParDo(_ReduceFn(self._bucket_bits, self._insecure_seed))
            | "Shuffle" >> beam.GroupByKey()  # (bucket, partials)
            | "Finish" >> beam.ParDo(_FinishFn())
        )


class _ReduceFn(beam.DoFn):
    def __init__(self, bucket_bits: int, insecure_seed: int | None) -> None:
        self._bucket_bits, self._insecure_seed = bucket_bits, insecure_seed

    def start_bundle(self) -> None:
        self._piles: dict[tuple[Any, int], Pile] = {}

    def process(
        self, batch: Batch, window: Any = beam.DoFn.WindowParam
    ) -> Iterator[tuple[int, Partial]]:
        if batch.users is None or not len(batch.users):
            return
        noise = Noise.for_run(self._insecure_seed, "rank", batch.label, batch.values)
        partial = Partial.of_rows(batch.users, batch.values, noise)
        firsts = np.arange(1 << self._bucket_bits, dtype=np.uint64)
        edges = [*partial.users.searchsorted(firsts << np.uint64(64 - self._bucket_bits)), None]
        for bucket in range(len(firsts)):
            part = partial[edges[bucket] : edges[bucket + 1]]
            if len(part.users):
                self._piles.setdefault((window, bucket), Pile()).add(part)
        if sum(pile.nbytes for pile in self._piles.values()) > _BUNDLE_BYTES:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        while self._piles:
            (window, bucket), pile = self._piles.popitem()
            for piece in pile.merged().pieces():
                yield WindowedValue((bucket, piece), window.max_timestamp(), [window])
        pa.system_memory_pool().release_unused()  # the runner now needs the piles' memory


class _FinishFn(beam.DoFn):
    def process(
        self, element: tuple[int, Iterable[Partial]], window: Any = beam.DoFn.WindowParam
    ) -> Iterator[Batch]:
        bucket, partials = element
        pile = Pile()
        for partial in partials:
            pile.add(partial)
        for number, piece in enumerate(pile.merged().pieces()):
            yield Batch(piece.values(), label=f"{window}/{bucket}/{number}")
