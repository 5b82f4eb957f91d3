"""The manual's translations of PyLops' least-squares solvers give their answers."""

import numpy as np
import pylops
import pytest
from pylops.optimization import leastsquares

import proxqn as pq

R = pylops.FirstDerivative(15, kind="forward")
B = np.linspace(0, 1, 15)
W = np.linspace(0.5, 2, 40)
EXACT = {"engine": "pylops", "niter": 200, "tol": 1e-20}


def test_regularized_inversion(tall):
    Op, y = pylops.MatrixMult(tall[0]), tall[1]
    theirs = leastsquares.regularized_inversion(Op, y, [R], Weight=pylops.Diagonal(W), dataregs=[B], epsRs=[3], **EXACT)
    ours = pq.solve(Op, y, prox=pq.Analysis(pq.Tikhonov(3**2, prior=B), R), weights=W**2, tol=1e-12)
    assert ours.x == pytest.approx(theirs[0], abs=1e-5)


def test_normal_equations_inversion(tall):
    Op, y = pylops.MatrixMult(tall[0]), tall[1]
    theirs = leastsquares.normal_equations_inversion(Op, y, [R], Weight=pylops.Diagonal(W), epsI=2, epsRs=[3], **EXACT)
    ours = pq.solve(Op, y, prox=[pq.Tikhonov(2**2), pq.Tikhonov(3**2, R)], weights=W, tol=1e-12)
    assert ours.x == pytest.approx(theirs[0], abs=1e-5)


def test_preconditioned_inversion(tall):
    Op, y, P = pylops.MatrixMult(tall[0]), tall[1], pylops.Smoothing1D(3, 15)
    theirs = leastsquares.preconditioned_inversion(Op, y, P, damp=2, **EXACT)
    assert P * pq.solve(Op * P, y, prox=pq.Tikhonov(2**2), tol=1e-12).x == pytest.approx(theirs[0], abs=1e-5)
