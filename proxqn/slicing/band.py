"""Reading the matrix of every slice at once, in a few products.

One unit vector in each slice shows how many rows a column spans. A comb of unit vectors that are further apart than
that then reads many columns in one product (Curtis, Powell and Reid, 1974). Equal slices share out the shifts of the
comb, a convolution needs only one, and only slices that differ in every way need them all.
A reading counts once it has reproduced Opᴴy.
"""

from collections.abc import Callable
from math import ceil
from typing import NamedTuple

import numpy as np

from proxqn.core.problem import Problem
from proxqn.core.slices import Slices
from proxqn.kernels import active_set, runtime

_NEGLIGIBLE = 4e-6  # of the largest entry: above the noise of an FFT in single precision. Later rounds make up for it.
_AGREEMENT = 1e-4  # of a slice's largest possible entry of Opᴴy
_CHECKED_COLUMN = 5  # One in so many is checked. A fault in a row shows in all columns that span it.
_WIDEST = 512  # diagonals of G on each side. Factors of wider ones are better updated than made anew.
_LARGEST_GRAM = 2**22  # entries, of G or of a matrix that is at hand
_BYTES_A_GRAM_ENTRY = 32  # with the factor and the columns
_MOST_VECTORS = 64  # of x, that the matrices of all slices may take
_CORRELATED = 0.3
SLICES_AT_A_TIME = 1 << 15  # entries of x


class Band(NamedTuple):
    """Column j of a slice holds ``columns[slice, j]`` from the row ``starts[j]`` on. An axis of 1 stands for all."""

    columns: np.ndarray
    starts: np.ndarray
    rows: int

    @property
    def diagonals(self) -> int:
        """Those of G = AᵀA, on each side of the main one."""
        return _diagonals(self.starts, self.columns.shape[2])

    def of_slices(self, part: slice) -> np.ndarray:
        return np.asarray(self.columns if len(self.columns) == 1 else self.columns[part], float, order="C")

    def correlation_length(self) -> int:
        """Return up to how many columns away a column in the middle of the strongest slice has a near parallel."""
        n, width, middle = self.starts.size, self.columns.shape[2], self.starts.size // 2
        columns = np.broadcast_to(self.columns, (len(self.columns), n, width))
        chosen = slice(middle, middle + self.diagonals + 1)
        own = columns[abs(columns[:, middle]).max(axis=1).argmax(), chosen]
        shifts = self.starts[chosen] - self.starts[middle]
        products = _windows(own[:1].repeat(len(own), 0), np.arange(len(own)), shifts, width) * own
        sizes = np.linalg.norm(own, axis=1)
        return int(np.flatnonzero(abs(products.sum(axis=1)) > _CORRELATED * sizes * sizes[0]).max(initial=0))


def _diagonals(starts: np.ndarray, width: int) -> int:
    return int((starts.searchsorted(starts + width) - 1 - np.arange(starts.size)).max())


def _windows(responses: np.ndarray, slices: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """Return `width` entries from each of the `starts` of these rows, with zeros beyond their ends."""
    places = starts[..., None] + np.arange(width)
    is_inside = (places >= 0) & (places < responses.shape[1])
    return responses[slices[..., None], places * is_inside] * is_inside


def _outline(responses: np.ndarray, places: np.ndarray, n: int) -> tuple[np.ndarray, int]:
    """Return the first row of each of n columns and a width that covers them, given the columns at some `places`."""
    sizes, m = abs(responses), responses.shape[1]
    is_large = sizes > _NEGLIGIBLE * sizes.max()
    seen = np.flatnonzero(is_large.any(axis=1))
    firsts, lasts = is_large.argmax(axis=1)[seen], m - 1 - is_large[:, ::-1].argmax(axis=1)[seen]
    starts, width = np.zeros(n, int), m
    for slope in (round(m / n) or 1 / round(n / m), m / n) if seen.size else ():
        course = np.floor(slope * np.arange(n)).astype(int)
        low, high = (firsts - course[places[seen]]).min(), (lasts - course[places[seen]]).max()
        if high - low + 1 < min(width, m / 2):
            starts, width = course + low, int(high - low + 1)
    return starts, width


class Reader:
    """Tries ever costlier guesses at how the slices differ. All processes call it together."""

    def __init__(self, problem: Problem, slices: Slices):
        self.problem = problem
        self.slices = slices
        self.count = slices.model.count
        self.n, self.m = problem.model.count // self.count, problem.data.count // self.count
        self._guesses: list[tuple[float, Callable[[], np.ndarray]]] | None = None

    def _largest(self, value: float) -> float:
        return self.problem.model.max(value)

    def _respond(self, is_marked: np.ndarray) -> np.ndarray:
        units = self.slices.model.flat(is_marked).astype(self.problem.model.real)
        return self.slices.data.rows(self.problem.op.forward(units))

    def _comb(self, shift: int) -> np.ndarray:
        """Slice k gets the columns k + shift, and every `_period`-th one from there."""
        period = self._period
        return self._respond((np.arange(self.count) + shift)[:, None] % period == np.arange(self.n) % period)

    def _read_equal(self) -> np.ndarray:
        columns, phases = np.empty((1, self.n, self._width), self.problem.data.real), np.arange(self.n) % self._period
        for shift in range(0, self._equal_products * self.count, self.count):
            chosen = np.flatnonzero((shift <= phases) & (phases < shift + self.count))
            columns[0, chosen] = _windows(self._comb(shift), phases[chosen] - shift, self._starts[chosen], self._width)
        return columns

    def _read_convolutions(self) -> np.ndarray:
        responses = self._respond(np.broadcast_to(np.arange(self.n) == self.n // 2, (self.count, self.n)))
        return _windows(responses, np.arange(self.count)[:, None], self._starts[[self.n // 2]], self._width)

    def _read_all(self) -> np.ndarray:
        columns, period = np.empty((self.count, self.n, self._width), self.problem.data.real), self._period
        before, after = max(-self._starts[0], 0), max(self._starts[-1] + self._width - self.m, 0)
        for shift in range(int(self._largest(period))):
            responses = self._respond(np.broadcast_to(np.arange(self.n) % period == shift, (self.count, self.n)))
            windows = np.lib.stride_tricks.sliding_window_view(
                np.pad(responses, ((0, 0), (before, after))), self._width, 1
            )
            if shift < period:
                columns[:, shift::period] = windows[:, self._starts[shift::period] + before]
        return columns

    def _plan(self) -> list[tuple[float, Callable[[], np.ndarray]]]:
        """Return the guesses that are worth trying, each with its products."""
        problem, count, n, matrix = self.problem, self.count, self.n, self.problem.op.matrix
        if matrix is not None and n * self.m > _LARGEST_GRAM:
            return []
        if matrix is not None:
            responses, places = (matrix.entries.toarray() if matrix.is_sparse else matrix.entries).T, np.arange(n)
        else:
            places = np.arange(count) % n if count >= n else np.linspace(0, n - 1, count).astype(int)
            responses = self._respond(places[:, None] == np.arange(n))
        self._starts, self._width = starts, width = _outline(responses, places, n)
        diagonals = _diagonals(starts, width)
        gram = n * min(2 * diagonals + 1, n)
        is_too_large = gram > min(_LARGEST_GRAM, problem.allowance.spare / (_BYTES_A_GRAM_ENTRY * runtime.THREADS))
        if problem.op.team.anywhere(diagonals > _WIDEST or is_too_large):
            return []
        if matrix is not None:
            return [(0, lambda: _windows(responses, places, starts, width)[None])]
        self._period = diagonals + 1
        self._equal_products = int(self._largest(ceil(self._period / count)))
        guesses: list[tuple[float, Callable[[], np.ndarray]]] = [(self._equal_products, self._read_equal)]
        if problem.op.tasks > 1 and problem.op.weights is None:
            return guesses
        if not problem.op.team.anywhere(np.unique(np.diff(starts)).size != 1 or starts[0] == starts[-1]):
            guesses.append((1, self._read_convolutions))
        if self._largest(width) <= min(problem.spare_vectors, _MOST_VECTORS):
            guesses.append((self._largest(self._period), self._read_all))
        return sorted(guesses, key=lambda guess: guess[0])

    def _is_right(self, band: Band) -> bool:
        origin, errors = self.problem.origin, np.empty(self.count)
        duals, gradients = self.slices.data.rows(origin.dual), self.slices.model.rows(origin.gradient)

        def check(numbers: np.ndarray) -> None:
            part = slice(numbers[0], numbers[-1] + 1)
            columns, dual, gradient = band.of_slices(part), duals[part].astype(float), gradients[part].astype(float)
            active_set.mismatches(columns, band.starts, dual, gradient, _CHECKED_COLUMN, errors[part])
            reach = abs(columns[:, ::_CHECKED_COLUMN]).sum(axis=2).max(axis=1)
            errors[part] -= _AGREEMENT * reach * abs(dual).max(axis=1)

        runtime.sweep(check, self.count, (np.arange(self.count),), chunk=ceil(SLICES_AT_A_TIME / self.n))
        return not self.problem.op.team.anywhere(bool(errors.max() > 0))

    def read(self, products: float) -> Band | None:
        """Try the guesses that take at most so many products each, and return the first that is right."""
        if self._guesses is None:
            self._guesses = self._plan()
        while self._guesses and self._guesses[0][0] <= products:
            band = Band(self._guesses.pop(0)[1](), self._starts, self.m)
            if self._is_right(band):
                return band
        return None
