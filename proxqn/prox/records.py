"""What terms and methods hand each other."""

from typing import Any, NamedTuple

import numpy as np

from proxqn.prox.excerpt import Excerpt

Diagonal = np.ndarray | float  # of a metric: one number for each entry, or for all


class Scan(NamedTuple):
    """What one pass over x and the gradient g tells."""

    subgradient: np.ndarray  # p, the least element of g + ∂h(x), or the gradient mapping
    value: float  # h(x)
    square: float  # ‖p‖²
    support: float  # number of free entries
    peak: float  # max |p|
    polar: float  # the least t that brings -g / t within the penalty's slopes, where they are not zero


class Trial(NamedTuple):
    """A proximal step from x to z."""

    z: np.ndarray
    d: np.ndarray  # z - x
    linear: float  # ⟨g, d⟩
    change: float  # ⟨g, d⟩ + h(z) - h(x), or a bound on it
    square: float  # ‖d‖²
    sigma_square: float = 0.0  # Σ sigma d², for the diagonal part sigma of the metric
    along: Any = 0.0  # Uᵀd, for the low-rank part U of the metric
    response: float = 0.0  # -d⟨u, d⟩/dshift, for a rank-one part u
    noise: float = 0.0  # the rounding error of ⟨u, d⟩


class FlatSides(NamedTuple):
    """The entries that can fall, and those that can rise, without end and at no cost.

    A dual point proves nothing unless its gradient is ≤ 0 on the first and ≥ 0 on the second.
    """

    down: np.ndarray
    up: np.ndarray


class Step(NamedTuple):
    """A proximal step, as the line search needs it."""

    z: np.ndarray
    d: np.ndarray  # z - x
    linear: float  # ⟨g, d⟩
    change: float  # a bound on ⟨g, d⟩ + h(z) - h(x), negative unless d is zero
    square: float  # ‖d‖²
    sigma_square: float  # Σ sigma d², for the diagonal part sigma of the metric
    along: Any  # Uᵀd, for the low-rank part U of the metric
    energy: float  # dᵀB d
    of_sum: Any = None  # what a sum has found out on the way


class Pair(NamedTuple):
    """A step d, which changed the gradient by new - old."""

    d: np.ndarray
    new: np.ndarray
    old: np.ndarray | float


class LowRankMetric(NamedTuple):
    """B = diag(sigma) + U diag(signs) Uᵀ, with U = table · basis."""

    sigma: Diagonal
    table: np.ndarray
    basis: np.ndarray
    signs: np.ndarray
    excerpt: Excerpt | None = None  # of the table, if its owner keeps one


class Units(NamedTuple):
    """The sets of columns of Op that join a working set together. An entry that no group holds is one by itself."""

    labels: np.ndarray
    weights: np.ndarray


class Shift(NamedTuple):
    """The centre about which a problem is solved, and the user's bounds on x, which rounding must not cross."""

    centre: np.ndarray
    lower: np.ndarray | None
    upper: np.ndarray | None


class Quadratic(NamedTuple):
    """The penalty Σ curvature (x - centre)² / 2. Each is a number, or has one for each place of a flat real vector."""

    curvature: Any
    centre: Any
