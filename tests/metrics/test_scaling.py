from itertools import islice

import numpy as np
import pylops
import pytest

import proxqn as pq
from proxqn.core.operator import Operator
from proxqn.core.probes import Probes
from proxqn.core.problem import Problem
from proxqn.metrics.secants import Secants
from proxqn.problems import sparco
from proxqn.solvers.prox_lbfgs import ProxLbfgs


def products(result):
    assert result.converged
    return result.nmatvec + result.nrmatvec


def both_ways(solver, Op, norms, rng, dtype=float):
    """Solve with columns of these norms, and the same problem in the unknowns norms · x."""
    uneven = Op * pylops.Diagonal(norms.astype(dtype), dtype=dtype)
    y = uneven @ (rng.normal(size=norms.size) * (rng.random(norms.size) < 0.1)).astype(dtype)
    lam = 1e-3 * pq.lam_max(uneven, y)
    return solver(uneven, y, lam), solver(Op, y, lam / norms)


@pytest.mark.parametrize("solver", [pq.prox_lbfgs, pq.imro2d])
@pytest.mark.parametrize("pattern, most", [("random", 1.8), ("fading", 1.4), ("one long", 1.8)])
def test_uneven_columns_cost_little_more_than_even_ones(solver, pattern, most, rng):
    n = 4096
    norms = {
        "random": 10 ** rng.uniform(-1.5, 0, n),
        "fading": np.geomspace(1, 0.01, n),
        "one long": np.r_[300, np.ones(n - 1)],
    }[pattern]
    uneven, even = both_ways(solver, sparco(12, m=n // 2, n=n).Op, norms, rng)
    assert products(uneven) <= most * products(even) + 40
    assert uneven.objective == pytest.approx(even.objective, rel=1e-4)
    np.testing.assert_allclose(norms * uneven.x, even.x, atol=1e-3)


def test_complex_columns_are_scaled(rng):
    n = 2048
    Op = pylops.Restriction(n, np.sort(rng.permutation(n)[:1024]), dtype=complex) * pylops.signalprocessing.FFT(n)
    uneven, even = both_ways(pq.prox_lbfgs, Op, np.geomspace(1, 0.01, n), rng, complex)
    assert products(uneven) <= 1.5 * products(even) + 30
    assert uneven.objective == pytest.approx(even.objective, rel=1e-4)


@pytest.mark.parametrize("solver", [pq.prox_lbfgs, pq.imro2d])
@pytest.mark.parametrize("penalty", [pq.ElasticNet(0.01, 1e-6), pq.Box(-30, 50), pq.GroupL1(0.01, 5), pq.L1Ball(300)])
def test_matrix_with_norms_over_four_decades_takes_few_steps(solver, penalty, rng):
    A = rng.normal(size=(100, 30)) * np.repeat(np.geomspace(1e-3, 10, 6), 5)
    y = rng.normal(size=100)
    result = solver(A, y, prox=penalty)
    assert result.converged
    assert result.niter < 60
    assert result.objective == pytest.approx(np.sum((A @ result.x - y) ** 2) / 2 + penalty(result.x))


def learnt_norms(Op, rng):
    """Return the variances left in the log of the squared norms: by 8 probes, and with 20 steps added, or None."""
    norms = 10 ** rng.uniform(-1, 0, Op.shape[1])
    uneven = Op * pylops.Diagonal(norms)
    y = uneven @ (rng.normal(size=norms.size) * (rng.random(norms.size) < 0.05))
    problem = Problem(Operator(uneven), y, pq.L1(1e-3 * pq.lam_max(uneven, y)))
    probes = Probes(problem.op)
    probes.extend(8)
    secants = Secants(problem, probes)
    for point in islice(ProxLbfgs(problem).iterates(problem.origin), 20):
        secants.take(point)
    return [
        None if squares is None else np.log(squares / norms**2).var()
        for squares in (probes.estimate().squares, secants.estimate())
    ]


def test_steps_halve_the_error_of_the_probes(rng):
    probed, learnt = learnt_norms(sparco(12, m=1024, n=4096).Op, rng)
    assert learnt < probed / 2


def test_steps_of_a_convolution_are_not_taken_for_probes(rng):
    assert learnt_norms(pylops.Smoothing1D(9, 4096), rng)[1] is None
