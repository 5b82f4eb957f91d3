"""An iterate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from proxqn.prox.records import Scan
from proxqn.prox.term import Term


@dataclass(slots=True, eq=False, kw_only=True)
class Point:
    """An x with its products. The arrays are never written to, so methods may keep old points."""

    x: np.ndarray
    residual: np.ndarray  # Op x - y for the squared loss, and Op x for the others
    dual: np.ndarray  # the gradient of the loss at Op x
    gradient: np.ndarray  # Opᴴ dual
    fit: float  # the loss
    dual_square: float = 0.0  # ‖dual‖²
    dual_dot_y: float = 0.0  # ⟨dual, y⟩
    exact: bool = False  # whether the residual comes from a product, not from a recurrence
    optimum_at_least: float = -np.inf  # as far as the method can vouch for it
    is_far: bool = False  # whether the method knows that products spent on a proof would be wasted
    scanned: tuple[Term, Scan] | None = None  # the last scan, and the term that it was made for
    of_sum: Any = None  # a sum's value here, and what the step that led here has shown
