"""Each method keeps what makes it fast. The bounds are about 15 % above the counts, which repeat."""

import pytest

import proxqn as pq
from proxqn.problems import l1testpack, sparco

PROBLEMS = {
    "partial DCT": lambda: sparco(12, seed=1),
    "wide range": lambda: l1testpack(100, 300, 8, dynamic_range=3),
    "ill-conditioned": lambda: l1testpack(100, 300, 5, cond=30),
    "steps": lambda: sparco(9),
}
# One bound for each problem; None where the method takes many thousands.
MOST_PRODUCTS = {
    "auto": (58, 30, 26, 34),
    "prox_lbfgs": (58, 30, 26, 230),
    "working_set": (480, 23, 14, 27),
    "imro2d": (120, 74, 43, 2400),
    "imro1d": (390, 1300, 113, None),
    "fimro": (1460, 2270, 600, None),
    "zerosr1": (620, 1100, 90, 3100),
    "pgcg": (None, None, 115, 3400),
    "trustspa": (None, 370, 300, 1500),
    "ista": (None, None, 730, None),
    "fista": (925, 2340, 400, None),
    "sparsa": (125, 67, 40, None),
    "gpsr": (3000, None, 51, None),
}


def products(result):
    assert result.converged
    return result.nmatvec + result.nrmatvec


@pytest.mark.parametrize(
    "method, name, most",
    [
        (method, *case)
        for method, bounds in MOST_PRODUCTS.items()
        for case in zip(PROBLEMS, bounds, strict=True)
        if case[1]
    ],
)
def test_method_stays_within_its_products(method, name, most):
    problem = PROBLEMS[name]()
    assert most / 4 <= products(pq.solve(1.0 * problem.Op, problem.y, 0.1, method)) <= most


@pytest.mark.parametrize("id, most", [(5, 300), (10, 120), (903, 400)])
def test_solve_stays_within_its_products_on_sparco(id, most):
    problem = sparco(id, seed=1)
    assert products(pq.solve(problem.Op, problem.y, 0.1)) <= most


@pytest.mark.parametrize("id, most", [(7, 35), (9, 75), (12, 58)])
def test_bpdn_stays_within_its_products(id, most):
    problem = sparco(id)
    assert products(pq.bpdn(1.0 * problem.Op, problem.y, 0.01 * (problem.y @ problem.y) ** 0.5)) <= most


def test_support_as_large_as_the_data_is_found_in_few_products():
    problem = sparco(6)
    assert products(pq.solve(1.0 * problem.Op, problem.y, 0.1, tol=1e-8)) <= 1000


def test_alike_columns_are_fetched_early_though_the_probe_overrates_their_norm():
    problem = sparco(1)
    assert products(pq.solve(1.0 * problem.Op, problem.y, 0.1)) <= 85
