"""Reduces all of a user's rows to one value, so that the user sends one report.

For a histogram, each row draws a secret random rank and the lowest wins, which picks uniformly.
For a mean, rows are summed and counted. Both merge in any order, so rows are reduced within each
batch and bundle before the shuffle, and a user with millions of rows shuffles only a few.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.utils.windowed_value import WindowedValue

from trilemma.schemes.noise import Noise
from trilemma.transforms.batches import Batch, require_whole_windows

_VALUE_MASK = np.uint64((1 << 25) - 1)  # a domain position; the other 39 bits are the rank
_ELEMENT_BYTES = 1 << 22
_BUNDLE_BYTES = 1 << 28
_SMALL_BYTES = 1 << 18


@dataclass(frozen=True, eq=False)
class Partial:
    """Per user, sorted by hash: the lowest ranked value, or the sum followed by the row count."""

    users: np.ndarray
    state: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.users.nbytes + self.state.nbytes

    def __getitem__(self, rows: slice) -> "Partial":
        return Partial(self.users[rows], self.state[rows])

    def pieces(self) -> Iterator["Partial"]:
        step = max(1, len(self.users) * _ELEMENT_BYTES // self.nbytes)
        return (self[start : start + step] for start in range(0, len(self.users), step))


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


class _Pile:
    """Partials that are merged whenever the new ones outweigh the merged ones."""

    def __init__(self) -> None:
        self._parts: list[Partial] = []
        self.nbytes = 0

    def add(self, part: Partial) -> None:
        self._parts.append(part)
        self.nbytes += part.nbytes
        if self.nbytes > 2 * self._parts[0].nbytes + _SMALL_BYTES:
            self.merged()

    def merged(self) -> Partial:
        if len(self._parts) > 1:
            users = np.concatenate([part.users for part in self._parts])
            self._parts = [_reduce(users, np.concatenate([part.state for part in self._parts]))]
            self.nbytes = self._parts[0].nbytes
        return self._parts[0]


class _ReduceFn(beam.DoFn):
    def __init__(self, bucket_bits: int, insecure_seed: int | None) -> None:
        self._bucket_bits, self._insecure_seed = bucket_bits, insecure_seed

    def start_bundle(self) -> None:
        self._piles: dict[tuple[Any, int], _Pile] = {}

    def process(
        self, batch: Batch, window: Any = beam.DoFn.WindowParam
    ) -> Iterator[tuple[int, Partial]]:
        if batch.users is None or not len(batch.users):
            return
        partial = _reduce(batch.users, self._initial_state(batch))
        firsts = np.arange(1 << self._bucket_bits, dtype=np.uint64)
        edges = [*partial.users.searchsorted(firsts << np.uint64(64 - self._bucket_bits)), None]
        for bucket in range(len(firsts)):
            part = partial[edges[bucket] : edges[bucket + 1]]
            if len(part.users):  # copied, so that one bucket does not keep the whole batch alive
                pile = self._piles.setdefault((window, bucket), _Pile())
                pile.add(Partial(part.users.copy(), part.state.copy()))
        if sum(pile.nbytes for pile in self._piles.values()) > _BUNDLE_BYTES:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        while self._piles:
            (window, bucket), pile = self._piles.popitem()
            for piece in pile.merged().pieces():
                yield WindowedValue((bucket, piece), window.max_timestamp(), [window])

    def _initial_state(self, batch: Batch) -> np.ndarray:
        if batch.values.ndim == 2:
            return np.column_stack([batch.values, np.ones(len(batch.values))])
        noise = Noise.for_run(self._insecure_seed, "rank", batch.label, batch.values)
        return noise.words(len(batch.values)) & ~_VALUE_MASK | batch.values.astype(np.uint64)


class _FinishFn(beam.DoFn):
    def process(
        self, element: tuple[int, Iterable[Partial]], window: Any = beam.DoFn.WindowParam
    ) -> Iterator[Batch]:
        bucket, partials = element
        pile = _Pile()
        for partial in partials:
            pile.add(partial)
        for number, piece in enumerate(pile.merged().pieces()):
            state = piece.state
            if state.ndim == 2:
                values = state[:, :-1] / state[:, -1:]
            else:
                values = (state & _VALUE_MASK).astype(np.int32)
            yield Batch(values, label=f"{window}/{bucket}/{number}")


def _reduce(users: np.ndarray, state: np.ndarray) -> Partial:
    # Sorting hashes that carry their index in the low bits is several times faster than argsort.
    index_mask = np.uint64((1 << len(users).bit_length()) - 1)
    keys = users & ~index_mask
    keys |= np.arange(len(users), dtype=np.uint64)
    keys.sort()
    keys &= index_mask
    order = keys.view(np.int64)
    ordered = users.take(order)
    if (ordered[1:] < ordered[:-1]).any():  # two hashes differ only in their low bits
        order = order[np.argsort(ordered, kind="stable")]
        ordered = users.take(order)
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    combine = np.add if state.ndim == 2 else np.minimum
    return Partial(ordered.take(starts), combine.reduceat(state.take(order, axis=0), starts))
