"""The basis in which Opᴴ Op is nearly diagonal is found, and saves products."""

import numpy as np
import pylops
import pytest
from scipy import ndimage
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from proxqn.base.spaces import Space
from proxqn.core.operator import Operator, Tally
from proxqn.core.problem import Problem
from proxqn.prox.records import LowRankMetric
from proxqn.splitting.bases import ENTRIES, Frequencies
from proxqn.splitting.hessian import Hessian
from proxqn.splitting.structure import find_structure
from proxqn.splitting.variation import Variation
from tests.support import grid_problems
from tests.support.grid_problems import BELL, RICKER, filtering

DIMS = (48, 40)
SIZE = 48 * 40
QUICK_SEEDS = [9, 13, 55, 56, 64, 86, 92, 105, 108, 113, 139, 144, 154, 161, 184]  # small, and of many kinds


def structure(Op):
    problem = Problem(Operator(Op), np.ones(Op.shape[0], Op.dtype), pq.L1())
    basis, diagonal, _ = find_structure(problem, DIMS)
    return basis, diagonal * problem.column_square


def fourier_mask(kept):
    return pylops.Restriction(SIZE, np.flatnonzero(kept), dtype=complex) * pylops.signalprocessing.FFT2D(DIMS)


@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128"])
def test_weights_and_gaps_are_found_exactly(dtype, rng):
    weights = (rng.uniform(0.1, 3, SIZE) * (rng.random(SIZE) < 0.5)).astype(dtype)
    basis, curvatures = structure(pylops.Diagonal(weights, dtype=dtype))
    assert basis is ENTRIES
    np.testing.assert_allclose(curvatures, abs(weights) ** 2, atol=1e-5)


def test_fourier_mask_is_found_exactly(rng):
    kept = rng.random(SIZE) < 0.3
    basis, curvatures = structure(fourier_mask(kept))
    assert not basis.is_cosine
    np.testing.assert_allclose(curvatures, kept, atol=1e-5)


def test_blur_has_its_squared_frequency_response():
    basis, curvatures = structure(aslinearoperator(filtering(BELL, DIMS, 0)))
    response = np.cos(np.outer(np.pi * np.arange(48) / 48, np.arange(-2, 3))) @ BELL
    assert basis.is_cosine
    np.testing.assert_allclose(curvatures.reshape(DIMS).mean(axis=1), response**2, atol=0.08)


def test_random_mixing_has_no_structure(rng):
    assert structure(pylops.MatrixMult(rng.normal(size=(SIZE // 4, SIZE))))[0] is ENTRIES


@pytest.mark.parametrize("dtype", [float, complex])
def test_shape_of_total_variation_bounds_its_differences(dtype):
    model = Space(30, dtype)
    basis, summand = (
        Frequencies(model, (2, 3, 5), is_cosine=dtype is float),
        Variation(pq.TotalVariation([1, 0, 2], (2, 3, 5)), model, Tally()),
    )
    D = np.column_stack([summand.transform.forward(basis.adjoint(unit)) for unit in np.eye(model.size)])
    spare = np.linalg.eigvalsh(np.diag(summand.gram_bound(basis, model.real)) - D.T @ D / summand.transform.norm_square)
    assert spare[0] > -1e-12
    assert (spare[-1] < 1e-12) == basis.is_cosine


def test_hessian_solves_as_the_dense_matrix_does(rng):
    base, shift, v = rng.uniform(1, 2, (3, 20))
    table, mixture, signs = rng.normal(size=(20, 4)), rng.normal(size=(4, 2)) / 20, np.array([-1.0, 1.0])
    hessian = Hessian(
        LowRankMetric(sigma=base, table=table, basis=mixture, signs=signs), Space(20, float), np.dtype(np.float32)
    )
    dense = np.diag(base) + table @ mixture * signs @ (table @ mixture).T
    hessian.factor(shift)
    product, sigma_square = hessian.times(v, hessian.along_table(v))
    np.testing.assert_allclose(hessian.sigma * product, dense @ v, rtol=1e-5)
    assert hessian.sigma * sigma_square == pytest.approx(v @ (base * v))
    found = hessian.inverse * (v + hessian.correction(hessian.inverse * v))
    np.testing.assert_allclose(found, np.linalg.solve(dense / hessian.sigma + np.diag(shift), v), rtol=1e-4)


@pytest.mark.parametrize("solver, factor", [(pq.solve, 1), (pq.imro2d, 2)])
@pytest.mark.parametrize("name, most", [("mask", 50), ("blur", 50), ("wavelet", 450), ("Fourier", 28)])
def test_structure_saves_products(solver, factor, name, most, rng):
    Op = {
        "mask": pylops.Restriction(SIZE, np.flatnonzero(rng.random(SIZE) < 0.3)),
        "blur": pylops.MatrixMult(filtering(BELL, DIMS, 0) @ filtering(BELL, DIMS, 1)),
        "wavelet": pylops.MatrixMult(filtering(RICKER, DIMS, 0)),
        "Fourier": fourier_mask(rng.random(SIZE) < 0.3),
    }[name]
    image = np.pad(np.ones((16, 12)), ((9, 23), (8, 20))) + 0.5 * np.tri(*DIMS, -20)
    y = Op.matvec(image.ravel().astype(Op.dtype)) + 0.02 * rng.normal(size=Op.shape[0])
    result = solver(Op, y, prox=pq.TotalVariation(0.005, DIMS))
    assert result.converged
    assert result.nmatvec + result.nrmatvec <= factor * most


@pytest.mark.parametrize("seed", QUICK_SEEDS)
@pytest.mark.slow
def test_masks_weights_and_filters_match_the_conic_optimum(seed):
    assert grid_problems.outcomes(seed)[1]["solve"] == "right"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
def test_run_that_creeps_along_flat_directions_does_not_pass():
    rng, dims, size = np.random.default_rng(5), (56, 48), 56 * 48
    Op = pylops.Restriction(size, np.sort(rng.permutation(size)[: size // 3])) * pylops.signalprocessing.DCT(size)
    x = 30 + np.round(15 * ndimage.gaussian_filter(rng.normal(size=dims), 2)).ravel()
    y = Op @ x + 0.05 * rng.standard_t(3, size // 3)
    along_rows = pq.Analysis(pq.L1(0.02), pylops.FirstDerivative(dims, kind="forward"))
    result = pq.solve(Op, y, prox=along_rows, loss="absolute", tol=1e-3, niter=200)
    error = result.objective / 13.257558 - 1  # Clarabel's optimum, which takes it half a minute
    assert 0 < error <= (1e-3 if result.converged else 2e-2)


def widening_blur():
    widths, depth = (0.3, 1.5, 4.0), np.linspace(0, 2, DIMS[0])[:, None]
    rows = [ndimage.gaussian_filter(np.eye(SIZE).reshape(*DIMS, SIZE), width, axes=(0, 1)) for width in widths]
    return sum(np.maximum(1 - abs(depth - k), 0)[..., None] * part for k, part in enumerate(rows)).reshape(SIZE, SIZE)


def test_blur_whose_width_varies_is_taken_in_frequency():
    assert structure(aslinearoperator(widening_blur()))[0] is not ENTRIES


@pytest.mark.parametrize("gains", [np.geomspace(1, 0.03, SIZE), np.where(np.arange(SIZE) % 500 == 250, 60, 1.0)])
def test_blur_of_uneven_columns_is_taken_in_the_entries(gains):
    Op = aslinearoperator(filtering(BELL, DIMS, 0) @ filtering(BELL, DIMS, 1)) @ aslinearoperator(np.diag(gains))
    basis, curvatures = structure(Op)
    assert basis is ENTRIES
    assert np.corrcoef(curvatures, gains**2)[0, 1] > 0.7
