import pytest

from tests.support import hard_sums
from tests.support.hard_problems import must_converge, outcomes


def slow(seeds):
    return [pytest.param(seed, marks=pytest.mark.slow) for seed in seeds]


@pytest.mark.parametrize("seed", [*range(20), *slow(range(20, 60)), 2675, 4616])
def test_converged_means_right_on_badly_scaled_data(seed):
    problem, found = outcomes(seed, niter=100)
    assert set(found.values()) <= {"right", "unconverged"}, found
    if must_converge(problem):
        assert found["solve"] == found["debias"] == "right"


@pytest.mark.parametrize("seed", [*range(6), *slow(range(6, 20))])
def test_converged_means_right_with_sums_and_robust_losses(seed):
    problem, found = hard_sums.outcomes(seed)
    assert set(found.values()) <= {"right", "unconverged"}, found
    assert problem.dtype == "float32" or found["solve"] == "right"
