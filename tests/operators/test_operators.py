import numpy as np
import pytest
from scipy import ndimage

from operators import BlockDCT, Curvelet, FFTConvolve, Heaviside, WindowedFK
from proxqn import problems


def assert_adjoint(Op, rng):
    v = rng.normal(size=Op.shape[0]) + (1j * rng.normal(size=Op.shape[0]) if Op.dtype.kind == "c" else 0)
    v = v if Op.clinear or isinstance(Op, Curvelet | WindowedFK) else v.real
    back = Op.rmatvec(v)
    u = rng.normal(size=back.size) + (1j * rng.normal(size=back.size) if np.iscomplexobj(back) else 0)
    assert np.vdot(Op.matvec(u), v).real == pytest.approx(np.vdot(u, back).real, rel=1e-9)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("dims", [(354, 354), (250, 256), (481, 512), (7, 5), (17, 19, 21)])
@pytest.mark.parametrize("frame", [Curvelet, WindowedFK])
def test_frames_are_tight(frame, dims, dtype, rng):
    F = frame(dims, dtype=dtype)
    x = rng.normal(size=dims) + (1j * rng.normal(size=dims) if dtype == "complex128" else 0)
    np.testing.assert_allclose(F.H @ (F @ x), x, atol=1e-12)
    assert_adjoint(F, rng)


@pytest.mark.parametrize("Op", [Heaviside(13), Heaviside(13, True), BlockDCT(37, 8), FFTConvolve(11, [1, 2j, 3], 1)])
def test_adjoint_passes_the_dot_test(Op, rng):
    assert_adjoint(Op, rng)


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("dims", [(13,), (9, 11)])
def test_convolution_matches_scipy(dims, cyclic, rng):
    x, h = rng.normal(size=dims), rng.normal(size=(5,) * len(dims))
    Op = FFTConvolve(dims, h, offset=2, cyclic=cyclic)
    np.testing.assert_allclose(Op @ x, ndimage.convolve(x, h, mode="wrap" if cyclic else "constant"), atol=1e-12)
    assert_adjoint(Op, rng)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("id", problems.sparco_list())
def test_sparco_operators_have_exact_adjoints_and_bases(id, rng):
    problem = problems.sparco(id)
    assert_adjoint(problem.Op, rng)
    if problem.x_true is not None:
        np.testing.assert_allclose(problem.reconstruct(problem.x_true), problem.signal, atol=1e-9)
