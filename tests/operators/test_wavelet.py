import pickle

import numpy as np
import pylops
import pytest
from pylops.signalprocessing import DWT, DWT2D, DWTND

import proxqn as pq
from operators import Wavelet


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize(
    "kind, dims, axes, level",
    [
        (DWT, (5,), 0, 4),
        (DWT, (3000,), 0, 3),
        (DWT, (30, 7), 0, 2),
        (DWT, (30, 37), 0, 2),
        (DWT, (16,), 0, 0),
        (DWT2D, (20, 64), (0, 1), 3),
        (DWT2D, (4, 1100), (0, 1), 2),
        (DWT2D, (8, 3, 16), (0, 2), 2),
        (DWTND, (9, 20, 33), (0, 1, 2), 2),
    ],
)
@pytest.mark.parametrize("wavelet, dtype", [("haar", "f4"), ("db4", "f8"), ("bior2.2", "c16"), ("coif5", "c8")])
def test_wavelet_has_the_coefficients_and_the_adjoint_of_pylops(kind, dims, axes, level, wavelet, dtype, rng):
    theirs, ours = kind(dims, axes, wavelet, level, dtype), Wavelet(dims, wavelet, level, axes, dtype)
    assert ours.dimsd == tuple(theirs.dimsd)
    for product, size in (("matvec", ours.shape[1]), ("rmatvec", ours.shape[0])):
        v = (rng.normal(size=size) + (1j * rng.normal(size=size) if "c" in dtype else 0)).astype(dtype)
        kept, found = v.copy(), getattr(ours, product)(v)
        assert found.dtype == dtype
        assert np.array_equal(v, kept)
        assert not np.shares_memory(found, v)
        np.testing.assert_allclose(found, getattr(theirs, product)(v), atol=100 * np.finfo(dtype).eps)


def test_threads_share_a_large_transform(rng):
    x, ours = rng.normal(size=(512, 1024)), Wavelet((512, 1024), "sym4")
    np.testing.assert_allclose(ours @ x, DWT2D(x.shape, wavelet="sym4", level=3) @ x, atol=1e-12)
    np.testing.assert_allclose(ours.H @ (ours @ x), x, atol=1e-9)


@pytest.mark.parametrize(
    "arguments, name",
    [({"wavelet": "db0"}, "wavelet"), ({"level": -1}, "level"), ({"axes": 2}, "axes"), ({"dims": 0}, "dims")],
)
def test_bad_argument_is_named(arguments, name):
    with pytest.raises(ValueError, match=name):
        Wavelet(**{"dims": (8, 8)} | arguments)


def test_solvers_use_it_in_place_of_pylops_and_leave_op_alone(rng, monkeypatch):
    W = DWT2D((16, 16), wavelet="db2", level=2)
    Op = pylops.Restriction(256, np.arange(0, 256, 2)) * pylops.HStack([2 * W.H, W.T, pylops.Identity(256)])
    y, before = rng.normal(size=128), pickle.dumps(Op)
    calls, slow = [], DWT2D._rmatvec
    monkeypatch.setattr(DWT2D, "_rmatvec", lambda self, x: calls.append(1) or slow(self, x))
    result = pq.imro2d(Op, y, 1.0)
    assert len(calls) == 1
    assert result.nmatvec > 5
    assert result.objective == pytest.approx(np.sum((Op @ result.x - y) ** 2) / 2 + abs(result.x).sum())
    assert type(Op.args[1].ops[1].A) is type(pickle.loads(before).args[1].ops[1].A) is DWT2D


def test_subclass_or_changed_transform_is_kept():
    class Doubled(DWT):
        def _matvec(self, x):
            return 2 * super()._matvec(x)

    patched, retuned = DWT(32), DWT(32, wavelet="db2")
    patched._matvec = lambda x: x
    retuned.waveletadj = "haar"
    for W in (Doubled(32), patched, retuned):
        Op = W.H
        assert pq.with_fast_wavelets(Op) is Op
