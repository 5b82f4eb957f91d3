"""The squared norms of the columns from a run's own steps, which cost no product."""

import numpy as np

from proxqn.core.point import Point
from proxqn.core.probes import Probes, log_bias, log_noise, visible
from proxqn.core.problem import Problem

# In the logarithm, as a mean and as a variance. Random operators stay under 0.4 in both, and convolutions exceed 1.
_AGREEMENT = 0.6


def _likeliest(forces: np.ndarray, moves: np.ndarray, samples: int) -> np.ndarray:
    """Return the positive root d of moves · d² + samples · d = forces."""
    return 2 * forces / (samples + np.sqrt(samples**2 + 4 * forces * moves))


class Secants:
    """Adds each step to the `probes`, as long as Op mixes its input as a random matrix does.

    A step s then changes the gradient by d s + √d η w, for the squared norms d, white noise w and
    η² = mean |Op s|². So it is one more probe, and tells most about the entries that move.
    """

    def __init__(self, problem: Problem, probes: Probes):
        self.problem = problem
        self.steps = 0
        self.probes = probes
        self._last = problem.origin.x, problem.origin.gradient
        self._forces = np.zeros(problem.model.count)  # Σ |change of the gradient|² / η²
        self._moves = np.zeros(problem.model.count)  # Σ |s|² / η²

    @property
    def count(self) -> int:
        """The probes and the steps together."""
        return self.probes.count + self.steps

    def take(self, point: Point) -> None:
        model, data = self.problem.model, self.problem.data
        step, change = point.x - self._last[0], point.gradient - self._last[1]
        self._last = point.x, point.gradient
        noise_square = model.dot(step, change) / (data.total * data.width)
        if noise_square > 0:
            self._forces += abs(model.native(change)).astype(float) ** 2 / noise_square
            self._moves += abs(model.native(step)).astype(float) ** 2 / noise_square
            self.steps += 1

    def _agrees(self, probed: np.ndarray, is_seen: np.ndarray) -> bool:
        """Say whether the steps alone give the norms that the probes alone do, but for the noise of both."""
        model = self.problem.model
        ours, theirs = self.steps * model.width, self.probes.count * model.width
        if not ours or model.sum(is_seen & (self._forces == 0)):
            return False
        logs = np.log(_likeliest(self._forces[is_seen], self._moves[is_seen], ours) * theirs / probed[is_seen])
        count = model.sum(is_seen) or 1.0
        mean = model.sum(logs) / count
        variance = model.sum((logs - mean) ** 2) / count
        offset = mean - log_bias(ours) + log_bias(theirs)
        return max(abs(offset), variance - log_noise(ours) - log_noise(theirs)) <= _AGREEMENT

    def estimate(self) -> np.ndarray | None:
        """Return the squared norms, or None if the steps turn out not to be like probes."""
        model = self.problem.model
        probed = self.probes.sums()
        is_seen = visible(model, self.probes.halves.min(axis=0), self.problem.eps)
        if not self._agrees(probed, is_seen):
            return None
        return _likeliest(probed + self._forces, self._moves, self.count * model.width) * is_seen
