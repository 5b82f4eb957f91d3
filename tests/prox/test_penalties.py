import numpy as np
import pytest

import proxqn as pq


def test_crossed_bounds_are_refused():
    with pytest.raises(ValueError, match="lower > upper"):
        pq.Box(1, 0)


@pytest.mark.parametrize(
    "kind, arguments, name, value",
    [
        (pq.L1, {"lam": 1.0}, "lam", 8),
        (pq.L1, {"lam": 1.0}, "lower", 0),
        (pq.Box, {"upper": 0.01}, "upper", None),
        (pq.Hinge, {"lam": 1.0}, "lam", np.arange(15)),
        (pq.Hinge, {"lam": 1.0}, "margin", -1),
        (pq.ElasticNet, {"l1": 1.0, "l2": 1.0}, "l1", 5),
        (pq.ElasticNet, {"l1": 1.0, "l2": 1.0}, "l2", 50),
        (pq.LinfBall, {"radius": 1.0}, "radius", 0.05),
        (pq.GroupL1, {"lam": 1.0, "groups": 3}, "lam", 8),
        (pq.GroupL1, {"lam": 4.0, "groups": 3}, "groups", 5),
        (pq.Linf, {"lam": 0.0}, "lam", 8),
    ],
)
def test_argument_set_after_a_solve_counts(kind, arguments, name, value, tall):
    penalty = kind(**arguments)
    before = pq.solve(*tall, prox=penalty).objective
    setattr(penalty, name, value)
    assert (
        pq.solve(*tall, prox=penalty).objective
        == pq.solve(*tall, prox=kind(**arguments | {name: value})).objective
        != before
    )


@pytest.mark.parametrize("penalty", [pq.L1(1.0), pq.GroupL1(1.0, 3)])
def test_negative_weight_cannot_be_set(penalty):
    with pytest.raises(ValueError, match="lam must be >= 0"):
        penalty.lam = -1
