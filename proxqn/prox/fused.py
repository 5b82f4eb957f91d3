"""A separable penalty on the fused kernels."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from proxqn.kernels import dense, radial, real, runtime
from proxqn.prox.excerpt import Excerpt
from proxqn.prox.records import Diagonal, LowRankMetric, Scan, Trial
from proxqn.prox.separable_term import SeparableTerm
from proxqn.prox.term import LowRank

_EPS = float(np.finfo(float).eps)
_ROW_CHUNK = runtime.CHUNK // 4  # So many rows of the table stay in the cache from one product to the next.
# The share of the entries under which a copy of their rows is cheaper than all rows, and that for a huge x
_WORTH_GATHERING = {False: 0.6, True: 0.2}


def _plain(sigma: Diagonal) -> Diagonal:
    """Return a number as a Python float, or the kernels would be compiled for its type too."""
    return sigma if isinstance(sigma, np.ndarray) else float(sigma)


class FusedTerm(SeparableTerm):
    """`SeparableTerm` with each pass over the vectors in one loop and one reduction."""

    @property
    def kernels(self) -> ModuleType:
        return real if self.space.width == 1 else radial

    def scan(self, x: np.ndarray, g: np.ndarray, sigma: float) -> Scan:
        p = np.empty_like(x)
        chunks = runtime.sweep(self.kernels.scan, self.space.count, (x, g, p, self.penalty.form))
        return Scan(p, *self.space.reduce(chunks, maxima=2))

    def value(self, x: np.ndarray) -> float:
        return self.scan(x, x, 1.0).value  # Any gradient will do. It is several times faster than NumPy.

    def conjugate(self, g: np.ndarray, factor: float) -> float:
        chunks = runtime.sweep(self.kernels.conjugate, self.space.count, (g, self.penalty.form), (float(factor),))
        return self.space.reduce(chunks)[0]

    def trial(
        self, x: np.ndarray, g: np.ndarray, sigma: Diagonal, u: np.ndarray | None = None, shift: float = 0.0
    ) -> Trial:
        z, d = np.empty_like(x), np.empty_like(x)
        arrays = (x, g, x if u is None else u, z, d, self.penalty.form, _plain(sigma))
        chunks = runtime.sweep(self.kernels.trial, self.space.count, arrays, (float(shift),))
        linear, change, square, sigma_square, along, response, size = self.space.reduce(chunks)
        return Trial(
            z=z,
            d=d,
            linear=linear,
            change=change,
            square=square,
            sigma_square=sigma_square,
            along=along,
            response=response,
            noise=_EPS * size,
        )

    def prox_step(self, x: np.ndarray, g: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        trial = self.trial(x, g, sigma)
        return trial.z, trial.d

    def low_rank(self, x: np.ndarray, g: np.ndarray, metric: LowRankMetric) -> LowRank:
        return _FusedLowRank(self, x, g, metric)


class _FusedLowRank(LowRank):
    """Works on a copy of the entries that can move, unless most can. All trials share one z and one d."""

    def __init__(self, term: FusedTerm, x: np.ndarray, g: np.ndarray, metric: LowRankMetric):
        super().__init__(term, x, g, _plain(metric.sigma), metric.table)
        space = term.space
        self.kernels = term.kernels
        self.form = term.penalty.form
        self._whole_x = x
        moving = self._find_moving()
        self.entries: np.ndarray | None = None
        excerpt = metric.excerpt or Excerpt(space, self.table.shape[1])
        count = int(np.count_nonzero(moving))
        if count < _WORTH_GATHERING[space.is_huge] * moving.size:
            entries, self.table = excerpt.rows(self.table, moving, count)
            self._gather(entries)
            self.moving = space.spread(moving.take(entries)) if entries.size > count else None
        else:
            excerpt.clear()
            self.moving = space.spread(moving)
        self.z, self.d = np.empty_like(self.x), np.empty_like(self.x)
        self.responses = np.empty(self.x.size, space.real)
        self._summed_responses: np.ndarray | float = 0.0
        self._summed_gram: np.ndarray | float = 0.0

    def _find_moving(self) -> np.ndarray:
        """Mark the entries that are free, or that a proximal gradient step would move."""
        space, x, g = self.term.space, self.x, self.g
        if space.is_worth_compiling:
            moving = np.empty(space.count, bool)
            arrays = (x, g, moving, self.form, self.sigma)
            runtime.sweep(self.kernels.movable, moving.size, arrays, (), 2 * runtime.CHUNK)
            return moving
        z, d, responses = np.empty((3, x.size), x.dtype)
        self.kernels.shifted_trial(x, g, np.zeros(x.size), z, d, responses, self.form, self.sigma)
        return (space.native(d) != 0) | (responses[:: space.width] != 0)

    def _gather(self, entries: np.ndarray) -> None:
        space = self.term.space

        def parameter(values: Any) -> Any:
            return values.take(entries) if isinstance(values, np.ndarray) else values

        def vector(values: np.ndarray) -> np.ndarray:
            return dense.take(space.native(values)[None], entries)[0].view(space.real)

        self.entries = entries
        self.x, self.g = vector(self.x), vector(self.g)
        self.form = tuple(map(parameter, self.form))
        self.sigma = parameter(self.sigma)

    def _sweep(self, function: Callable, split: tuple, shared: tuple = ()) -> np.ndarray:
        space = self.term.space
        return space.reduce(runtime.sweep(function, self.x.size // space.width, split, shared, _ROW_CHUNK))

    def _trial_sums(
        self,
        table: np.ndarray,
        moving: np.ndarray | None,
        inputs: tuple,
        outputs: tuple,
        parameters: tuple,
        coefficients: np.ndarray,
    ) -> np.ndarray:
        table = table.astype(float, copy=False)
        shifts = table @ coefficients if np.count_nonzero(coefficients) else np.zeros(len(table))
        if moving is not None:
            shifts *= moving
        sums = self.kernels.shifted_trial(*inputs, shifts, *outputs, *parameters)
        return np.concatenate([outputs[1] @ table, sums])

    def trial(self, coefficients: np.ndarray) -> Trial:
        split = (self.table, self.moving, (self.x, self.g), (self.z, self.d, self.responses), (self.form, self.sigma))
        sums = self._sweep(self._trial_sums, split, (coefficients,))
        linear, change, square, sigma_square = sums[-4:].tolist()
        return Trial(
            z=self.z, d=self.d, linear=linear, change=change, square=square, sigma_square=sigma_square, along=sums[:-4]
        )

    def _gram_sums(self, table: np.ndarray, responses: np.ndarray, summed: Any, z: np.ndarray) -> np.ndarray:
        changes = np.subtract(responses, summed, dtype=float)
        return self.kernels.response_gram(table.astype(float, copy=False), changes, z)

    def gram(self) -> np.ndarray:
        # A real entry's response changes only when it joins or leaves the free set, so update those rows.
        split = (self.table, self.responses, self._summed_responses, self.z)
        gram = self._summed_gram + self._sweep(self._gram_sums, split)
        if self.term.space.width == 1:
            self._summed_responses = 0.0  # Free the old copy first.
            self._summed_responses = self.responses.copy()
            self._summed_gram = gram
        return gram

    def whole(self, trial: Trial) -> Trial:
        if self.entries is None:
            return trial
        native = self.term.space.native
        z, d = self._whole_x.copy(), self.term.space.zeros()
        dense.put(native(trial.z), self.entries, native(z))
        dense.put(native(trial.d), self.entries, native(d))
        return trial._replace(z=z, d=d)
