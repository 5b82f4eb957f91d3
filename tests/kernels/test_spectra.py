import numpy as np
import pytest
from scipy import fft

from proxqn.kernels import spectra

REFERENCES = {(True, False): fft.dctn, (True, True): fft.idctn, (False, False): fft.fftn, (False, True): fft.ifftn}


@pytest.mark.parametrize("dims", [(16, 16), (128, 17), (100, 63), (241, 47), (20, 1, 33, 18), (515, 600)], ids=str)
@pytest.mark.parametrize("is_cosine, is_inverse", REFERENCES)
def test_transform_matches_scipy(dims, is_cosine, is_inverse, rng):
    x = rng.standard_normal(np.prod(dims) * (1 if is_cosine else 2), np.float32)
    grid = (x if is_cosine else x.view(np.complex64)).reshape(dims)
    expected = REFERENCES[is_cosine, is_inverse](grid, norm="ortho").ravel().view(np.float32)
    assert spectra.suits(dims)
    found = spectra.FastTransform(dims, is_cosine=is_cosine, is_inverse=is_inverse)(x)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("dims", [(4096,), (1, 4096), (15, 400), (64, 257)], ids=str)
def test_signals_short_axes_and_large_primes_are_left_to_scipy(dims):
    assert not spectra.suits(dims)
