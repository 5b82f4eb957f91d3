import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import proxqn as pq


def test_interrupt_keeps_the_best_iterate(tall, capsys):
    def interrupt(x):
        raise KeyboardInterrupt

    with pytest.warns(pq.ConvergenceWarning, match="interrupted"):
        result = pq.imro2d(*tall, 1.0, callback=interrupt, show=True)
    assert result.status == "interrupted"
    assert result.objective < result.history.objective[0]
    assert "gap=" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
def test_run_that_is_cut_just_after_a_rise_returns_its_best_iterate(tall):
    objectives = pq.fista(*tall, 1.0, tol=1e-10).history.objective
    niter = np.flatnonzero(np.diff(objectives) > 1e-9)[0] + 1
    assert pq.fista(*tall, 1.0, tol=1e-10, niter=niter).objective == pytest.approx(objectives[niter - 1], abs=1e-11)


def test_callback_can_stop_the_run(tall):
    result = pq.imro2d(*tall, 1.0, callback=lambda x: True)
    assert (result.status, result.niter) == ("callback", 1)


def test_warning_names_the_function_that_was_called(tall):
    with pytest.warns(pq.ConvergenceWarning, match="^solve reached niter=2"):
        assert pq.solve(aslinearoperator(tall[0]), tall[1], 1.0, niter=2).status == "niter"


def test_start_at_the_optimum_takes_no_step(tall):
    assert pq.imro2d(*tall, 1.0, x0=pq.solve(*tall, 1.0, tol=1e-9).x).niter == 0


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d])
@pytest.mark.parametrize("keyword, advice", [("eps", "lam=eps / 2"), ("alpha", "no step size"), ("SOp", "Op \\* SOp")])
def test_pylops_keywords_get_advice(solver, keyword, advice, tall):
    with pytest.raises(TypeError, match=f"{solver.__name__}.*{advice}"):
        solver(*tall, **{keyword: 1.0})


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d, pq.fista, pq.bpdn, pq.lasso])
@pytest.mark.parametrize("dtype, offset", [("float64", 0), ("float32", 1e3)])
def test_counts_are_those_that_the_operator_saw(solver, dtype, offset, tall):
    A, y = np.c_[np.ones(40), tall[0]].astype(dtype), (tall[1] + offset).astype(dtype)
    seen = []
    Op = LinearOperator(
        A.shape, lambda x: seen.append("Op") or A @ x, lambda u: seen.append("H") or A.T @ u, dtype=dtype
    )
    result = solver(Op, y, {pq.bpdn: 6.5, pq.lasso: offset + 1}.get(solver, 0.5))
    assert (result.nmatvec, result.nrmatvec) == (seen.count("Op"), seen.count("H"))
    assert result.history.calls[-1] == len(seen)
    assert result.history.calls.size == result.niter + 1
