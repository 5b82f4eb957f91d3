"""Sums of penalties and robust losses, posed for proxqn and for a conic solver side by side."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

import proxqn as pq


def difference_matrices(dims):
    """Return the forward difference along each axis, with a zero row at the far edge."""
    matrices = []
    for axis, size in enumerate(dims):
        step = sparse.diags([np.r_[-np.ones(size - 1), 0], np.ones(size - 1)], [0, 1], (size, size))
        before, after = int(np.prod(dims[:axis])), int(np.prod(dims[axis + 1 :]))
        matrices.append(sparse.kron(sparse.kron(sparse.eye(before), step), sparse.eye(after), "csr"))
    return matrices


def variation(x, lam, dims, isotropic):
    weights = np.broadcast_to(lam, len(dims))
    slopes = [weight * (D @ x) for weight, D in zip(weights, difference_matrices(dims), strict=True)]
    if not isotropic:
        return sum(cp.norm1(slope) for slope in slopes)
    parts = [part(slope) for slope in slopes for part in (cp.real, cp.imag)] if x.is_complex() else slopes
    return cp.sum(cp.norm(cp.vstack(parts), axis=0))


def misfit(residual, loss):
    if isinstance(loss, pq.Huber):
        return cp.sum(cp.huber(cp.abs(residual), loss.delta)) / 2
    return cp.norm1(residual) if loss == "absolute" else cp.sum_squares(residual) / 2


def misfit_value(residual, loss):
    sizes = abs(residual).astype(float)
    if isinstance(loss, pq.Huber):
        return np.where(sizes <= loss.delta, sizes**2 / 2, loss.delta * (sizes - loss.delta / 2)).sum()
    return sizes.sum() if loss == "absolute" else sizes @ sizes / 2


def minimise(objective, constraints=()):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL")
