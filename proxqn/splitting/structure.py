"""Finding, with two products, a basis in which Opᴴ Op is nearly diagonal, and that diagonal."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from proxqn.base import rounding
from proxqn.base.spaces import Space
from proxqn.core.probes import Probes
from proxqn.core.problem import Problem
from proxqn.metrics.scaling import LEAST_PRODUCTS_TO_PROBE
from proxqn.prox.records import Diagonal
from proxqn.prox.separable import phase
from proxqn.splitting.bases import ENTRIES, Basis, Cosines, Waves

# Of the mean curvature: the least, for an exact diagonal in the entries and in frequency, and for an inexact one.
# In a hole, anything that is not negligible beside the penalty would make x creep.
_HOLE_FLOOR, _EXACT_FLOOR, _FLOOR = 1e-12, 1e-6, 0.01
_NEIGHBOURS = 25  # frequencies, over which the leakage from the others is averaged
_LEAST_SPREAD = 0.2  # the variance of the log gains from which transforms pay. Noise alone gives 0.02.
_WEAK_SPREAD = 1.0  # Under it, frequencies gain less than evening out a few long columns does.
_LONG_COLUMN = 20  # times the median response. Even columns stay under half of that.
_CLOSE = 0.17  # of the response. The edges of a blur leave 0.11 off the diagonal, and coils or a mask 0.24 or more.
_ON_MEAN = 3  # times the next largest gain. A projector stays under it.
_PROBES = 8  # for the norms of the columns
_COLUMN_FLOOR = 1e-4  # of the mean curvature


class Structure(NamedTuple):
    basis: Basis
    diagonal: Diagonal  # for each entry in that basis, beside the mean squared norm of a column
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


def _local_gains(response: np.ndarray, dims: tuple[int, ...], windows: list[list[int]]) -> np.ndarray:
    """Return the gain around each entry, in the window whose other entries foretell it best.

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


def _windows(dims: tuple[int, ...]) -> list[list[int]]:
    """Return a square, which suits a blur, and then lines, which suit an operator that works along one axis."""
    axes = max(sum(size > 1 for size in dims), 1)
    square = [round(_NEIGHBOURS ** (1 / axes)) | 1] * len(dims)
    lines = 1 + (_NEIGHBOURS - 1) * np.eye(len(dims), dtype=int)[np.array(dims) >= _NEIGHBOURS]
    return [square, *lines.tolist()] if axes > 1 else [square]


def _spectral_gains(spectrum: np.ndarray, dims: tuple[int, ...]) -> np.ndarray:
    """Positive entries may give Op a far larger gain on the mean, which says nothing of other frequencies."""
    sizes = abs(spectrum)
    on_mean, sizes[0] = sizes[0], min(sizes[0], _ON_MEAN * sizes[1:].max(initial=0))
    gains = _local_gains(sizes, dims, _windows(dims))
    if on_mean > sizes[0]:
        gains[0] = on_mean
    return gains


def _floored(problem: Problem, gains: np.ndarray, floor: float) -> np.ndarray:
    return np.maximum(gains / problem.column_square, floor).astype(problem.model.real, copy=False)


def _has_uneven_columns(problem: Problem, response: np.ndarray, dims: tuple[int, ...], spectral_spread: float) -> bool:
    """Say whether the gain varies more from place to place than from frequency to frequency."""
    spread = np.log(_floored(problem, _local_gains(response, dims, _windows(dims)[:1]), _FLOOR)).var()
    if spectral_spread <= _WEAK_SPREAD and abs(response).max() > _LONG_COLUMN * np.median(abs(response)):
        return True
    return bool(spread > max(_LEAST_SPREAD, spectral_spread))


def _share_off_diagonal(model: Space, white: np.ndarray, spectrum: np.ndarray, diagonal: np.ndarray) -> float:
    """Return the share of the response to `white` that no multiple of the diagonal explains, once it is evened out."""
    gains = model.spread(diagonal)
    along, whole, expected = model.dots((spectrum, white), (spectrum, spectrum / gains), (white, gains * white))
    return 1 - along / whole * along / expected


def _by_columns(problem: Problem) -> np.ndarray:
    if problem.op.matrix is not None:
        squares = problem.column_norms[:: problem.model.width] ** 2
    else:
        probes = Probes(problem.op)
        probes.extend(_PROBES)
        squares = probes.estimate().squares
    return _floored(problem, squares * (problem.column_square / squares.mean()), _COLUMN_FLOOR)


def find_structure(problem: Problem, dims: tuple[int, ...]) -> Structure:
    """A restriction or a weighting is diagonal as it is. A blur, a projector or a Fourier mask is so in frequency.

    Where the gain varies more from place to place, the norms of the columns serve, for a few more products.
    """
    model = problem.model
    if not problem.column_square or problem.op.is_identity:
        return _NONE
    basis, white = ENTRIES, model.noise(1)
    if not problem.op.team.distributed:
        basis = (Cosines if model.width == 1 else Waves)(model, dims)
        white = model.flatten(phase(model.native(white)))  # Every frequency gets the same share.
    probe = basis.adjoint(white)
    response = problem.normal(probe)
    if (gains := _exact_gains(problem, probe, response)) is not None:
        return Structure(ENTRIES, _floored(problem, gains, _HOLE_FLOOR))
    if basis is ENTRIES:
        return _NONE
    spectrum = basis.forward(response)
    if (gains := _exact_gains(problem, white, spectrum)) is not None:
        return Structure(basis, _floored(problem, gains, _EXACT_FLOOR))
    diagonal = _floored(problem, _spectral_gains(model.native(spectrum), dims), _FLOOR)
    spread = np.log(diagonal).var()
    can_probe = problem.op.matrix is not None or problem.products_left >= LEAST_PRODUCTS_TO_PROBE
    if can_probe and _has_uneven_columns(problem, model.native(response), dims, spread):
        return Structure(ENTRIES, _by_columns(problem), is_close=False)
    is_close = _share_off_diagonal(model, white, spectrum, diagonal) < _CLOSE
    return Structure(basis, diagonal, is_close) if spread > _LEAST_SPREAD else Structure(ENTRIES, 1.0, is_close)
