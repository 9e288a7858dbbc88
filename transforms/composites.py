"""Whole private histograms and means, each as one transform."""

import itertools
import logging
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trilemma.schemes import Estimates, Scheme
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.domain import Domain
from trilemma.schemes.protocol import in_input_terms, plan_protocol
from trilemma.transforms.aggregate import Aggregate
from trilemma.transforms.batches import Batch, IntoBatches, rows_per_batch
from trilemma.transforms.encode import EncodeFn, describe
from trilemma.transforms.estimate import Estimate
from trilemma.transforms.per_user import OnePerUser
from trilemma.transforms.user_hash import draw_salt, hash_users
from trilemma.transforms.user_ids import id_text, user_ids

_BUCKET_BITS = 8
_MAX_REJECTED = 0.01


class _Composite(beam.PTransform):
    _per_user: ClassVar[bool] = False
    PerUser: ClassVar[type[Self]]

    def __init__(
        self,
        space: Domain | Bounds,
        epsilon: float,
        scheme: str,
        bits: int | None,
        coin: str,
        insecure_seed: int | None,
    ) -> None:
        super().__init__()
        self._space, self._insecure_seed = space, insecure_seed
        self.scheme: Scheme = plan_protocol(
            space, epsilon, scheme, bits, coin, insecure_seed
        ).scheme

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        space, seed, scheme = self._space, self._insecure_seed, self.scheme
        salt = draw_salt(seed) if self._per_user else None
        convert = _Converter(space, salt)
        batches = elements | IntoBatches(convert, rows_per_batch(scheme), seed is not None)
        if isinstance(space, Bounds):
            tallies = batches | "Tally" >> beam.Map(_tally)
            total = tallies | beam.CombineGlobally(sum).without_defaults()
            _ = total | "Check" >> beam.Map(_require_readable, space.dimension)
        if self._per_user:
            # Groups fill evenly only within a batch, so the grouped coin gets few, large buckets.
            batches |= OnePerUser(2 if scheme.coin == "grouped" else _BUCKET_BITS, seed)
        bounds = space if isinstance(space, Bounds) else None
        reports, _ = EncodeFn(scheme, bounds, seed, reports_leave=False).outputs(batches)
        return (
            reports
            | Aggregate(scheme)
            | Estimate(scheme)
            | "Name" >> beam.Map(in_input_terms, space)
        )

    def display_data(self) -> dict[str, Any]:
        return describe(self.scheme, self._insecure_seed)


class _Converter:
    """Makes a batch of plain values or, given a salt, of (user, value) pairs."""

    def __init__(self, space: Domain | Bounds, salt: int | None) -> None:
        self._space, self._salt = space, salt

    def __call__(self, elements: list[Any]) -> Batch:
        users = None
        if self._salt is not None:
            ids = user_ids(pa.array([id_text(user) for user, _ in elements], pa.string()))
            known = pc.not_equal(ids, "")
            _left_out(known.false_count, "rows_without_user", "without a user id")
            users = hash_users(ids.filter(known), self._salt)
            elements = [value for _, value in itertools.compress(elements, known.to_pylist())]
        if isinstance(self._space, Domain):
            return Batch(self._space.to_inputs(elements), users)
        vectors, kept, rejected = self._space.read(elements)
        _left_out(len(elements) - len(vectors) - rejected, "rows_missing", "that lack a number")
        _left_out(rejected, "rows_rejected", "that could not be read")
        return Batch(vectors, None if users is None else users[kept], rejected=rejected)


def _left_out(rows: int, metric: str, which: str) -> None:
    if rows:
        beam.metrics.Metrics.counter("trilemma", metric).inc(rows)
        logging.getLogger("trilemma").warning("Rows %s were left out.", which)


def _tally(batch: Batch) -> np.ndarray:
    return np.array([batch.rejected, batch.rejected + len(batch.values)])


def _require_readable(tally: np.ndarray, dimension: int) -> None:
    if tally[0] > _MAX_REJECTED * tally[1]:
        raise ValueError(
            f"{tally[0]:,} of {tally[1]:,} values are not vectors of {dimension} numbers, which is "
            f"above the limit of {_MAX_REJECTED:.0%}"
        )


@beam.typehints.with_output_types(Estimates)
class EstimateFrequencies(_Composite):
    """A private histogram of a PCollection that has one value per user.

    The output is one `Estimates` per window that has any users. Its `names` are the domain's
    values and then `(other)`. `EstimateFrequencies.PerUser` takes the same arguments and
    (user, value) pairs, and draws one value per user and window.

    Args:
        domain: the public list of values, compared as trimmed text. Never derive it from the data.
        epsilon, bits, coin: as for `Scheme`.
        scheme: the name of a frequency scheme, or `auto` for the one with the least error.
        ignore_case: whether values match in any case.
        insecure_seed: as for `Encode`. It voids the guarantee.
    """

    def __init__(
        self,
        domain: Iterable[object],
        epsilon: float,
        *,
        scheme: str = "rhr",
        bits: int | None = None,
        coin: str = "public",
        ignore_case: bool = False,
        insecure_seed: int | None = None,
    ) -> None:
        super().__init__(Domain(domain, ignore_case), epsilon, scheme, bits, coin, insecure_seed)


@beam.typehints.with_output_types(Estimates)
class EstimateMean(_Composite):
    """A private mean of a PCollection that has one vector per user.

    The output is one `Estimates`, in the input's units, per window that has any users.
    `EstimateMean.PerUser` takes the same arguments and (user, vector) pairs, and averages each
    user's vectors in a window first.

    As in the command, a vector with a missing number (None, NaN) is left out, and infinity is
    clipped. One with text or of another length is left out too, and the pipeline fails if more
    than 1% of a window's are. The metrics `rows_missing` and `rows_rejected` count them.

    Args:
        dimension: the length of every vector.
        radius: longer vectors are shortened to this ℓ2 length. Never derive it from the data.
        bounds: instead of a radius, one (low, high) pair for all coordinates, or one for each.
        epsilon, bits, coin: as for `Scheme`.
        scheme: the name of a mean scheme, or `auto` for the one with the least error.
        insecure_seed: as for `Encode`. It voids the guarantee.
    """

    def __init__(
        self,
        dimension: int,
        radius: float | None = None,
        *,
        epsilon: float,
        bounds: tuple[float, float] | Sequence[tuple[float, float]] | None = None,
        scheme: str = "sqkr",
        bits: int | None = None,
        coin: str = "public",
        insecure_seed: int | None = None,
    ) -> None:
        space = Bounds(dimension, radius=radius, ranges=bounds)
        super().__init__(space, epsilon, scheme, bits, coin, insecure_seed)


@beam.typehints.with_input_types(tuple[Any, Any])
class FrequenciesPerUser(EstimateFrequencies):
    """`EstimateFrequencies` over (user, value) pairs. Pairs with an empty user are left out."""

    _per_user = True


@beam.typehints.with_input_types(tuple[Any, Any])
class MeanPerUser(EstimateMean):
    """`EstimateMean` over (user, vector) pairs. Pairs with an empty user are left out."""

    _per_user = True


EstimateFrequencies.PerUser = FrequenciesPerUser
EstimateMean.PerUser = MeanPerUser
