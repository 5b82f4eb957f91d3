import pickle
from pathlib import Path

import pytest

import proxqn as pq

STORED = Path(__file__).with_name("first_release.pickle")


@pytest.fixture(scope="module")
def stored():
    """A problem, every penalty after a solve, and its `Result`, as version 0.1.0 pickled them."""
    return pickle.loads(STORED.read_bytes())


def test_stored_penalties_give_their_stored_results(stored):
    for penalty, result in stored["runs"]:
        assert result.converged
        assert result.history.objective[-1] == result.objective
        assert pq.solve(stored["A"], stored["y"], prox=penalty).objective == pytest.approx(result.objective, rel=1e-4)


def test_penalties_survive_pickling_after_a_solve(stored):
    for penalty, result in stored["runs"]:
        assert pickle.loads(pickle.dumps(penalty))(result.x) == penalty(result.x)
