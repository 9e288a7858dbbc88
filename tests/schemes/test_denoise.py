import numpy as np
import pytest

from tests.schemes.samples import run, truth_of
from trilemma.pipelines.comparison.distributions import draw
from trilemma.schemes import RHR, denoise, project_to_simplex


@pytest.mark.parametrize(
    ("data", "most"), [("zipf", 1), ("uniform", 1.1), ("geometric", 1.1), ("single", 1.1)]
)
@pytest.mark.parametrize("epsilon", [0.5, 5.0])
def test_denoised_against_projected(data, most, epsilon):
    scheme = RHR(1000, epsilon, public_seed=1)
    values = draw("frequency", data, 1000, 50_000, np.random.default_rng(0))
    errors = np.zeros(2)
    for seed in range(8):
        estimates = run(scheme, values, seed)
        both = np.array([denoise(estimates), project_to_simplex(estimates.values)])
        assert both.min() >= 0
        assert both.sum(axis=1) == pytest.approx(1)
        errors += np.linalg.norm(both - truth_of(scheme, values), axis=1)
    assert errors[0] < most * errors[1]


@pytest.mark.parametrize(
    ("size", "users", "epsilon"), [(1, 5, 1.0), (2, 1, 0.001), (500, 1, 9.0), (500, 3, 0.001)]
)
def test_hopeless_estimates_still_give_a_histogram(size, users, epsilon):
    shares = denoise(run(RHR(size, epsilon), np.zeros(users, int)))
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1)


def test_exact_estimates_stay_exact():
    assert denoise(run(RHR(4, 50.0), [0, 0, 0, 2])) == pytest.approx([0.75, 0, 0.25, 0], abs=1e-8)
