"""PyLops' FISTA with two products a step in place of three, and the same iterates."""

from math import sqrt
from typing import Any

import numpy as np
from pylops.optimization.cls_sparsity import FISTA


def soft_threshold(v: np.ndarray, threshold: Any) -> np.ndarray:
    if not np.iscomplexobj(v):
        return v - np.minimum(np.maximum(v, -threshold), threshold)
    sizes = abs(v)
    return v * (np.maximum(sizes - threshold, 0) / np.maximum(sizes, np.finfo(sizes.dtype).tiny))


class LeanFista(FISTA):
    """The cost needs the residual at x, and that at the next z is a sum of two such."""

    t: float
    _residuals: tuple[np.ndarray, np.ndarray] | None = None  # at x and at z

    def _thresholded(self, v: np.ndarray) -> np.ndarray:
        if self.perc is not None:
            level = 100 - self.perc
        else:
            level = self.thresh * (self.decay[self.iiter] if np.ndim(self.decay) else self.decay)
        return self.threshf(v, level) if self.SOp is None else self.SOpmatvec(self.threshf(self.SOprmatvec(v), level))

    def step(self, x: np.ndarray, z: np.ndarray, show: bool = False) -> tuple[np.ndarray, np.ndarray, float]:
        last_residual, residual_ahead = self._residuals or (self.y - self.Opmatvec(x),) * 2
        following = self._thresholded(z + self.alpha * self.Oprmatvec(residual_ahead))
        residual = self.y - self.Opmatvec(following)
        move = following - x

        next_t = (1 + sqrt(1 + 4 * self.t**2)) / 2
        momentum = (self.t - 1) / next_t
        self.t = next_t
        self._residuals = residual, residual + momentum * (residual - last_residual)

        fit, penalty = np.linalg.norm(residual) ** 2 / 2, self.eps * np.linalg.norm(following, 1)
        update = float(np.linalg.norm(move))
        self.cost.append(float(fit + penalty))
        self.iiter += 1
        if show:
            self._print_step(following, fit, penalty, update)
        return following, following + momentum * move, update
