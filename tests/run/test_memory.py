import tracemalloc

import numpy as np
import pylops
import pytest
from scipy import ndimage

import proxqn as pq
from proxqn.kernels import runtime
from proxqn.prox import fused
from tests.support.outcomes import quietly

DIMS = (128, 256)
VECTOR = 4 * np.prod(DIMS) / 2**20  # MB


def smoothing(dims=DIMS, on_call=lambda: None):
    def product(x):
        on_call()
        return ndimage.uniform_filter1d(x, 3, mode="constant")

    return pylops.FunctionOperator(product, product, np.prod(dims), np.prod(dims), dtype="float32")


def blocky(dims, rng):
    blocks = np.kron(rng.normal(size=[8] * len(dims)), np.ones(np.array(dims) // 8))
    return (blocks + 0.1 * rng.normal(size=dims)).astype("float32").ravel()


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    """The counts are those of long vectors, for which the work on one chunk takes next to no memory."""
    monkeypatch.setattr(runtime.sweep, "__defaults__", ((), 1024))
    monkeypatch.setattr(fused, "_ROW_CHUNK", 512)


def peak_mb(y, Op, **options):
    quietly(pq.solve, Op, y, **options)  # Loads the kernels and the modules.
    tracemalloc.start()
    result = quietly(pq.solve, Op, y, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20, result


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::proxqn.ChoiceWarning")
@pytest.mark.parametrize(
    ("options", "vectors"),
    [
        ({"lam": 0.3}, 14),
        ({"lam": 0.3}, 23),
        ({"lam": 0.3, "tol": 1e-9}, 24),
        ({"lam": 0.3, "tol": 1e-9}, 60),
        ({"lam": "auto", "prox": pq.TotalVariation(1, DIMS), "tol": 0.1}, 110),
        ({"lam": 0.3, "loss": pq.Huber(1.0)}, 36),
        ({"prox": pq.Positive(), "tol": 0.1}, 52),
        ({"prox": pq.GroupL1(0.3, 4)}, 30),
        ({"prox": pq.TotalVariation(0.05, DIMS), "tol": 0.03}, 40),
    ],
)
def test_the_peak_stays_under_max_mb(options, vectors, rng):
    assert peak_mb(blocky(DIMS, rng), smoothing(), max_mb=vectors * VECTOR, niter=40, **options)[0] <= vectors * VECTOR


def test_the_leanest_run_converges_to_the_same_objective(rng):
    y = blocky(DIMS, rng)
    lean = pq.solve(smoothing(), y, 0.3, max_mb=14 * VECTOR)
    assert lean.method == "imro2d"
    assert lean.objective == pytest.approx(pq.solve(smoothing(), y, 0.3).objective, rel=1e-3)


def test_a_limit_that_nothing_fits_is_refused_with_the_need(rng):
    with pytest.raises(ValueError, match="max_mb=1 is too little, as this problem needs 2"):
        pq.solve(smoothing(), blocky(DIMS, rng), 0.3, max_mb=1)


@pytest.mark.parametrize(("calls", "has_iterate"), [(0, False), (12, True)])
def test_running_out_of_memory_gives_advice_and_the_best_iterate(calls, has_iterate, rng):
    left = iter(range(calls))

    def allocate():
        if next(left, None) is None:
            raise MemoryError

    with pytest.raises(MemoryError, match="max_mb") as caught:
        pq.solve(smoothing(on_call=allocate), blocky(DIMS, rng), 0.3)
    assert np.any(caught.value.x) == has_iterate
