"""A diagonal of the Gauss-Newton Hessian JᴴJ, from Jᴴ of white noise.

The squares of those products estimate the diagonal in any orthonormal basis. An estimate is judged by how well it
predicts a further product, as the variance of a Gaussian. For a sum of penalties it may be taken in frequency, but
only if J treats all places alike: otherwise it would freeze the smooth part of x where the data say least.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from proxqn.base.arrays import to_host
from proxqn.base.noise import white
from proxqn.base.protocols import LinearMap, follows
from proxqn.nonlinear.function import Function
from proxqn.splitting.bases import ENTRIES, Basis, Frequencies
from proxqn.splitting.structure import windows_for

_PROBES = 4
_NARROW = 3  # entries along each axis. Near a source, the diagonal falls by decades within a wider window.
_STATIONARY = 0.1  # Of what the diagonal in frequency explains, that in the entries may explain this share.
_FLOOR = 0.03  # of the mean. Where the data say less, a longer step would go by noise, and may skip a cycle.


def floored(diagonal: np.ndarray) -> np.ndarray:
    """Return a diagonal with a mean near 1, and no entry that is negligible."""
    return np.maximum(diagonal / (diagonal.mean() or 1.0), _FLOOR)


def _samples(function: Function, jacobian: Any) -> list[np.ndarray]:
    J = jacobian if follows(jacobian, LinearMap) else to_host(jacobian)
    model, shape = function.model, tuple(getattr(J, "shape", ()))
    if len(shape) != 2 or shape[1] != model.count:
        raise ValueError(
            f"jacobian(x) must return an operator or a matrix with {model.count} columns, got shape {shape}"
        )
    adjoint = J.rmatvec if follows(J, LinearMap) else lambda u: (u.conj() @ J).conj()
    samples = []
    for stream in range(_PROBES):
        noise = white(stream, 2 * shape[0], model.real)
        is_complex = np.dtype(getattr(J, "dtype", None)).kind == "c"
        noise = noise.view(np.result_type(noise, np.complex64)) if is_complex else noise[: shape[0]]
        function.products.add(adjoint=1)
        samples.append(model.flatten(np.asarray(to_host(function.guarded(adjoint, noise)))))
    if not np.isfinite(samples).all():
        raise ValueError("the adjoint product of jacobian(x0) holds NaN or inf")
    return samples


def _fitted(squares: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the least misfit of each probe's `squares` to the others' local mean, and that mean of them all."""
    dims, total = squares.shape[1:], squares.sum(axis=0)
    found = []
    for window in [[1] * len(dims), [_NARROW] * len(dims), *windows_for(dims)]:
        smooth, misfit = ndimage.uniform_filter(total, window), 0.0
        for square in squares:
            others = (smooth - ndimage.uniform_filter(square, window)) / (_PROBES - 1)
            others = np.maximum(others, _FLOOR * squares.mean())
            misfit += float(np.mean(np.log(others) + square / others))
        found.append((misfit, smooth.ravel()))
    return min(found, key=lambda pair: pair[0])


def estimate(function: Function, jacobian: Any, dims: tuple[int, ...], *, may_turn: bool) -> tuple[Basis, Any]:
    """Return a basis and the diagonal in it, for the operator `jacobian` on an x of shape `dims`."""
    model, samples = function.model, _samples(function, jacobian)
    unit = max(float(abs(sample).max()) for sample in samples)
    if not unit:
        return ENTRIES, 1.0
    scaled = np.array(samples) / unit
    even = _PROBES * (np.log(np.mean(np.square(scaled), dtype=float) * model.width) + 1)

    def gain_and_diagonal(basis: Basis) -> tuple[float, np.ndarray]:
        squares = np.array([abs(model.native(basis.forward(sample))) ** 2 for sample in scaled], float)
        misfit, diagonal = _fitted(squares.reshape(_PROBES, *dims))
        return max(even - misfit, 0.0), floored(diagonal)

    gain, diagonal = gain_and_diagonal(ENTRIES)
    if may_turn:
        frequencies = Frequencies(model, dims, is_cosine=model.width == 1)
        spectral_gain, spectrum = gain_and_diagonal(frequencies)
        if gain < _STATIONARY * spectral_gain:
            return frequencies, spectrum
    return ENTRIES, diagonal if gain else 1.0
