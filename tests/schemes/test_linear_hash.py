import math

import numpy as np
import pytest

from benchmarks.paper.lab import frequency_limit
from tests.schemes.samples import make, scaled_error
from trilemma.schemes import Reports
from trilemma.schemes.frequency.spread import POLYNOMIALS, Spread


@pytest.mark.parametrize("size", [1000, 10_000, 100_000, 10**6])
@pytest.mark.parametrize("epsilon", [0.5, 1, 2, 3, 5])
def test_the_predicted_error_is_near_the_limit_with_few_bits_and_counts(size, epsilon):
    scheme = make("linear-hash", "public", size, epsilon)
    assert scheme.report_bits <= math.ceil(epsilon / math.log(2)) + 1
    assert scheme.expected_error(1) <= 1.15 * frequency_limit(size, epsilon)
    assert scheme.table_size <= max(2**17, 16 * size)


@pytest.mark.parametrize(("size", "epsilon"), [(10_000, 0.5), (10_000, 3), (100_000, 5)])
@pytest.mark.parametrize("single", [False, True])
def test_the_measured_error_is_as_predicted(size, epsilon, single):
    scheme = make("linear-hash", "public", size, epsilon)
    values = (
        np.full(20_000, size - 1)
        if single
        else np.random.default_rng(0).integers(size, size=20_000)
    )
    assert scaled_error(scheme, 20_000, 5, values) == pytest.approx(
        scheme.expected_error(1), rel=0.04
    )


@pytest.mark.parametrize(("bits", "digits"), [(1, 5), (2, 3), (3, 3), (4, 2), (7, 2)])
def test_every_difference_collides_equally_often(bits, digits):
    spread, numbers = Spread(bits, digits), np.arange(1, 1 << bits * digits, dtype=np.int32)
    zeros = sum(
        spread.hash(np.full(len(numbers), line), numbers) == 0 for line in range(spread.lines)
    )
    assert set(zeros / spread.lines) == {spread.collision}


@pytest.mark.parametrize("degree", range(2, len(POLYNOMIALS)))
def test_the_polynomials_are_irreducible(degree):
    for divisor in range(2, 2 << degree // 2):
        rest = 1 << degree | POLYNOMIALS[degree]
        while rest.bit_length() >= divisor.bit_length():
            rest ^= divisor << rest.bit_length() - divisor.bit_length()
        assert rest


def test_a_sent_coin_beyond_the_family_is_refused():
    scheme = make("linear-hash", "private", 1000, 2.0)
    payload = ((1 << scheme.report_bits) - 1).to_bytes(2, "little")
    with pytest.raises(ValueError, match="out of range"):
        scheme.count(Reports(np.zeros(1, np.uint64), np.frombuffer(payload, np.uint8)[None]))
