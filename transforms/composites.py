"""Whole private histograms, means and lists of strings, each as one transform."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import apache_beam as beam

from trilemma.schemes import Estimates, Scheme
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.domain import Domain
from trilemma.schemes.protocol import plan_protocol
from trilemma.schemes.questions.base import Question
from trilemma.schemes.questions.discovery import Discovery
from trilemma.schemes.questions.histogram import Histogram
from trilemma.schemes.questions.mean import Mean
from trilemma.schemes.text import Text
from trilemma.transforms.aggregate import Aggregate
from trilemma.transforms.batches import rows_per_batch
from trilemma.transforms.elements import ReadElements
from trilemma.transforms.encode import describe
from trilemma.transforms.estimate import Estimate
from trilemma.transforms.per_user import OnePerUser
from trilemma.transforms.raw_side import RawSide


class _Composite(beam.PTransform):
    _per_user: ClassVar[bool] = False
    PerUser: ClassVar[type[Self]]

    def __init__(
        self,
        question: Question,
        epsilon: float,
        scheme: str,
        bits: int | None,
        coin: str,
        insecure_seed: int | None,
    ) -> None:
        super().__init__()
        self._question, self._insecure_seed = question, insecure_seed
        protocol = plan_protocol(question, epsilon, scheme, bits, coin, insecure_seed)
        self.scheme: Scheme = protocol.scheme

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        question, seed, scheme = self._question, self._insecure_seed, self.scheme
        # Groups fill evenly only within a batch, so the grouped coin gets few, large buckets.
        bucket_bits = 2 if scheme.coin == "grouped" else 8
        per_user = OnePerUser(question.user_rule, bucket_bits, seed) if self._per_user else None
        rows = elements | ReadElements(question, self._per_user, rows_per_batch(scheme), seed)
        reports, _ = rows | RawSide(scheme, seed, question.clip, per_user, reports_leave=False)
        return reports | Aggregate(scheme) | Estimate(scheme) | "Name" >> beam.Map(question.named)

    def display_data(self) -> dict[str, Any]:
        return describe(self.scheme, self._insecure_seed)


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
        question = Histogram(Domain(domain, ignore_case))
        super().__init__(question, epsilon, scheme, bits, coin, insecure_seed)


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
        question = Mean(Bounds(dimension, radius=radius, ranges=bounds))
        super().__init__(question, epsilon, scheme, bits, coin, insecure_seed)


@beam.typehints.with_output_types(Estimates)
class DiscoverValues(_Composite):
    """The frequent strings of a PCollection that has one value per user.

    The output is one `Estimates` per window that has any users. Its `names` are the strings that
    were found, largest first, and may be none. `DiscoverValues.PerUser` takes the same arguments
    and (user, value) pairs, and draws one value per user and window.

    Args:
        epsilon, bits: as for `Scheme`.
        max_length: the most bytes of UTF-8 that a listed string can have.
        ignore_case: whether values are case-folded first.
        insecure_seed: as for `Encode`. It voids the guarantee.
    """

    def __init__(
        self,
        epsilon: float,
        *,
        max_length: int = 64,
        bits: int | None = None,
        ignore_case: bool = False,
        insecure_seed: int | None = None,
    ) -> None:
        question = Discovery(Text(max_length, ignore_case))
        super().__init__(question, epsilon, "tree-code", bits, "public", insecure_seed)


@beam.typehints.with_input_types(tuple[Any, Any])
class ValuesPerUser(DiscoverValues):
    """`DiscoverValues` over (user, value) pairs. Pairs with an empty user are left out."""

    _per_user = True


@beam.typehints.with_input_types(tuple[Any, Any])
class FrequenciesPerUser(EstimateFrequencies):
    """`EstimateFrequencies` over (user, value) pairs. Pairs with an empty user are left out."""

    _per_user = True


@beam.typehints.with_input_types(tuple[Any, Any])
class MeanPerUser(EstimateMean):
    """`EstimateMean` over (user, vector) pairs. Pairs with an empty user are left out."""

    _per_user = True


DiscoverValues.PerUser = ValuesPerUser
EstimateFrequencies.PerUser = FrequenciesPerUser
EstimateMean.PerUser = MeanPerUser
