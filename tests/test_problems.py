import numpy as np
import pytest

import proxqn as pq
from proxqn.cli import main
from proxqn.problems import l1testpack, sparco


@pytest.mark.parametrize(
    "id, norm, lam_max",
    [
        (1, 98.74428185, 63.55579889),
        (2, 78.89866919, 29.4156421),
        (9, 27.80755293, 198.6),
        (10, 78.89866919, 52.41655449),
    ],
)
def test_published_values(id, norm, lam_max):
    p = sparco(id)
    assert (np.linalg.norm(p.y), pq.lam_max(p.Op, p.y)) == pytest.approx((norm, lam_max), rel=1e-8)


@pytest.mark.parametrize("id, size", [(2, 450.607153), (9, 41)])
def test_basis_pursuit(id, size):
    p = sparco(id)
    assert abs(pq.bpdn(p.Op, p.y, 0).x).sum() == pytest.approx(size, rel=1e-4)


@pytest.mark.parametrize(
    "size, residual, lam",
    [(3.349281, 18.171052, 25.128063), (7.534633, 13.652514, 11.677482), (15.905336, 8.860016, 3.60478)],
)
def test_pareto_curve(size, residual, lam):
    p = sparco(9)
    denoised, fitted = pq.bpdn(p.Op, p.y, residual, tol=1e-7), pq.lasso(p.Op, p.y, size, tol=1e-9)
    assert (denoised.objective, denoised.lam) == pytest.approx((size, lam), rel=1e-4)
    assert np.linalg.norm(p.Op @ fitted.x - p.y) == pytest.approx(residual, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"rows": "orthonormal"}, {"cond": 1e3, "dynamic_range": 3}])
@pytest.mark.parametrize("method", ["auto", "imro2d", "prox_lbfgs", "working_set", "pgcg"])
def test_known_solution(method, options):
    p = l1testpack(100, 300, 5, **options)
    np.testing.assert_allclose(pq.solve(1.0 * p.Op, p.y, p.lam, method, tol=1e-9).x, p.x_true, atol=1e-4)


@pytest.mark.parametrize("id, most", [(5, 150), (10, 60), (12, 100), (903, 200)])
def test_products(id, most):
    p = sparco(id, seed=1)
    result = pq.solve(p.Op, p.y, 0.1)
    assert result.nmatvec + result.nrmatvec <= 2 * most


def test_missing_file_is_named(tmp_path):
    assert sparco(901).stand_in
    with pytest.raises(FileNotFoundError, match="prob901_seismic.mat"):
        sparco(901, data_dir=tmp_path)


def test_command(tmp_path, capsys):
    assert main(["sparco", "9", "--lam", "0.1", "--plot", str(tmp_path / "a.png")]) == 0
    assert (tmp_path / "a.png").exists()
    assert main(["sparco", "13"]) == 1
    assert "902, 903" in capsys.readouterr().err
