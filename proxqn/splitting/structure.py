"""Finding, with two products, a basis in which H = Opᴴ Op is nearly diagonal, and that diagonal.

For a random z and its response r = H z, the local size of r gives a diagonal M in the entries, and one in frequency.
The one that predicts r best is taken, by the squared cosine between r and M z. The error at the frequency k counts
with the weight 1 / |k|², since images are mostly of low frequencies, and the penalty dominates the high ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from proxqn.base import rounding
from proxqn.base.spaces import Space
from proxqn.core.probes import Probes
from proxqn.core.problem import Problem
from proxqn.metrics.scaling import FIRST_PROBES, LEAST_PRODUCTS_TO_PROBE
from proxqn.prox.records import Diagonal
from proxqn.prox.separable import phase
from proxqn.splitting.bases import ENTRIES, Basis, Frequencies

# Of the mean curvature: the least, for an exact diagonal in the entries, for an exact one in frequency or the norms of
# the columns, and for a local size. In a hole, anything that is not negligible next to the penalty would make x creep.
_HOLE_FLOOR, _EXACT_FLOOR, _FLOOR = 1e-12, 1e-6, 0.01
_NEIGHBOURS = 25  # entries or frequencies, over which the leakage from the others is averaged
_BETTER = 1.08  # than a multiple of the identity, a diagonal must predict. Fitting it to the noise of r gains less.
_POOR = 0.02  # Where nothing predicts so much, a few long columns dominate r, and no local size shows them.
_CLOSE = 0.17  # of the response. The edges of a blur leave 0.11 off the diagonal, and coils or a mask 0.24 or more.
_LOWEST = 0.02  # It is added to |k|², in radians a sample, so the lowest share one weight.
_ON_MEAN = 3  # times the next largest gain. A projector stays under it.


class Structure(NamedTuple):
    basis: Basis
    diagonal: Diagonal  # for each entry in that basis, over the mean squared norm of a column
    is_close: bool = True  # whether that is nearly all of Opᴴ Op


_NONE = Structure(ENTRIES, 1.0)


def _exact_gains(problem: Problem, probe: np.ndarray, response: np.ndarray) -> np.ndarray | None:
    """Return response / probe if it is nowhere negative. Any mixing would flip the sign of some small entry."""
    model = problem.model
    noise = rounding.TRANSFORMS * problem.eps * model.max(abs(response))
    if model.sum((abs(response) > noise) & (np.sign(probe) != np.sign(response))):
        return None
    sizes = abs(model.native(probe))
    return np.divide(abs(model.native(response)), sizes, out=np.ones(sizes.size), where=sizes > 0)


def local_gains(response: np.ndarray, dims: tuple[int, ...], windows: list[list[int]]) -> np.ndarray:
    """Return the gain around each entry, in the window whose other entries predict it best.

    What leaks in from further away raises it, which keeps steps safe.
    """
    sizes = abs(response)
    peak = sizes.max() or 1.0
    power = np.square(sizes / peak, dtype=np.float32).reshape(dims)
    least = _FLOOR**2 * power.mean()

    def misfit(averaged: tuple[np.ndarray, int]) -> float:
        mean, count = averaged
        others = np.maximum((count * mean - power) / (count - 1), least)
        return float(np.mean(np.log(others) + power / others))

    means = [(ndimage.uniform_filter(power, window), int(np.prod(window))) for window in windows]
    best, _ = min(means, key=misfit) if len(means) > 1 else means[0]
    return np.multiply(peak, np.sqrt(np.maximum(best.ravel(), 0)), dtype=float)


def windows_for(dims: tuple[int, ...]) -> list[list[int]]:
    """Return a square, which suits a blur, and then lines, which suit an operator that works along one axis."""
    axes = max(sum(size > 1 for size in dims), 1)
    square = [round(_NEIGHBOURS ** (1 / axes)) | 1] * len(dims)
    lines = 1 + (_NEIGHBOURS - 1) * np.eye(len(dims), dtype=int)[np.array(dims) >= _NEIGHBOURS]
    return [square, *lines.tolist()] if axes > 1 else [square]


def _spectral_gains(spectrum: np.ndarray, dims: tuple[int, ...]) -> np.ndarray:
    """Positive entries may give Op a far larger gain on the mean, which says nothing of other frequencies."""
    sizes = abs(spectrum)
    on_mean, sizes[0] = sizes[0], min(sizes[0], _ON_MEAN * sizes[1:].max(initial=0))
    gains = local_gains(sizes, dims, windows_for(dims))
    if on_mean > sizes[0]:
        gains[0] = on_mean
    return gains


def _floored(problem: Problem, gains: np.ndarray, floor: float) -> np.ndarray:
    return np.maximum(gains / problem.column_square, floor).astype(problem.model.real, copy=False)


def _predicted(model: Space, basis: Frequencies, spectrum: np.ndarray, forecasts: list[np.ndarray]) -> list[float]:
    """Return the weighted squared cosine of each of the `forecasts` with the `spectrum` of the response."""
    squares = sum(basis.difference_squares(axis) for axis in range(len(basis.dims)))
    weights = model.spread(np.broadcast_to(1 / (squares + _LOWEST), basis.dims).ravel())
    unit = spectrum / model.norm(spectrum)
    weighted = weights * unit
    return [(weighted @ v) ** 2 / (weighted @ unit) / (weights * v @ v) for v in forecasts]


def _share_off_diagonal(model: Space, white: np.ndarray, spectrum: np.ndarray, diagonal: np.ndarray) -> float:
    """Return the share of the response to `white` that no multiple of the diagonal explains, once it is evened out."""
    gains = model.spread(diagonal)
    along, whole, expected = model.dots((spectrum, white), (spectrum, spectrum / gains), (white, gains * white))
    return 1 - along / whole * along / expected


def _by_columns(problem: Problem) -> np.ndarray:
    if problem.op.matrix is not None:
        squares = problem.column_norms()[:: problem.model.width] ** 2
    else:
        probes = Probes(problem.op)
        probes.extend(FIRST_PROBES)
        squares = probes.estimate().squares
    return _floored(problem, squares * (problem.column_square / squares.mean()), _EXACT_FLOOR)


def find_structure(problem: Problem, dims: tuple[int, ...]) -> Structure:
    """A restriction or a weighting is diagonal as it is. A blur, a projector or a Fourier mask is so in frequency.

    Where the gain varies from place to place, the norms of the columns serve, for a few more products.
    """
    model = problem.model
    if not problem.column_square or problem.op.is_identity:
        return _NONE
    if problem.op.team.distributed:
        probe = model.noise(1)
        gains = _exact_gains(problem, probe, problem.normal(probe))
        return _NONE if gains is None else Structure(ENTRIES, _floored(problem, gains, _HOLE_FLOOR))
    basis = Frequencies(model, dims, is_cosine=model.width == 1)
    white = model.flatten(phase(model.native(model.noise(1))))  # Every frequency gets the same share.
    probe = basis.adjoint(white)
    response = problem.normal(probe)
    if (gains := _exact_gains(problem, probe, response)) is not None:
        return Structure(ENTRIES, _floored(problem, gains, _HOLE_FLOOR))
    spectrum = basis.forward(response)
    if (gains := _exact_gains(problem, white, spectrum)) is not None:
        return Structure(basis, _floored(problem, gains, _EXACT_FLOOR))
    spectral = _floored(problem, _spectral_gains(model.native(spectrum), dims), _FLOOR)
    local = _floored(problem, local_gains(model.native(response), dims, windows_for(dims)[:1]), _FLOOR)
    forecasts = [white, model.spread(spectral) * white, basis.forward(model.spread(local) * probe)]
    even, by_frequency, by_place = _predicted(model, basis, spectrum, forecasts)
    can_probe = problem.op.matrix is not None or problem.products_left >= LEAST_PRODUCTS_TO_PROBE
    if can_probe and max(by_place, _POOR) > max(by_frequency, _BETTER * even):
        return Structure(ENTRIES, _by_columns(problem), is_close=False)
    is_close = _share_off_diagonal(model, white, spectrum, spectral) < _CLOSE
    return Structure(basis, spectral, is_close) if by_frequency > _BETTER * even else Structure(ENTRIES, 1.0, is_close)
