"""The kept rows of the table of pairs."""

import numpy as np
import pylops
import pytest

import proxqn
from proxqn.base.spaces import Space
from proxqn.prox.excerpt import Excerpt


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_rows_follow_the_table_and_the_wanted_entries(dtype, rng):
    space = Space(20_000, dtype)
    room, excerpt = np.zeros((space.size, 6), space.real, order="F"), Excerpt(space, 6)
    is_wanted, idle_counts = rng.random(space.count) < 0.3, []
    for step in range(30):
        changed = slice(2 * (step % 3), 2 * (step % 3) + 2)
        room[:, changed] = rng.normal(size=(space.size, 2))
        excerpt.outdate(changed)
        table = room[:, : 2 * step + 2]
        is_wanted = is_wanted ^ (rng.random(space.count) < 0.01)
        entries, rows = excerpt.rows(table, is_wanted, is_wanted.sum())
        assert np.array_equal(np.sort(entries[is_wanted[entries]]), np.flatnonzero(is_wanted))
        assert np.array_equal(rows, table[space.places(entries)])
        idle_counts.append(entries.size - is_wanted.sum())
    assert 0 < max(idle_counts) < 0.15 * is_wanted.sum()


@pytest.mark.parametrize("decades", [0, 2])
def test_kept_rows_give_the_steps_of_plain_numpy(decades, rng, monkeypatch):
    n = 2**15
    sample = pylops.Restriction(n, np.flatnonzero(rng.random(n) < 0.5))
    Op = sample * pylops.signalprocessing.DCT(n) * pylops.Diagonal(10 ** (decades * rng.random(n)))
    y = rng.normal(size=Op.shape[0])
    fused = proxqn.prox_lbfgs(Op, y, 0.3 * 5**decades, tol=1e-3, memory=4)
    monkeypatch.setenv("PROXQN_KERNELS", "numpy")
    plain = proxqn.prox_lbfgs(Op, y, 0.3 * 5**decades, tol=1e-3, memory=4)
    assert fused.converged
    assert np.count_nonzero(fused.x) > 5000
    np.testing.assert_allclose(fused.history.objective, plain.history.objective, rtol=1e-9)
