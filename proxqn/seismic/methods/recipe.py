"""What the user asked for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_FEWEST_SAMPLES = 8  # Shorter traces have no spectrum to learn from.


@dataclass(frozen=True, kw_only=True)
class Recipe:
    frame: Any
    effort: str
    lam: float
    denoise: bool
    patch: tuple[int, ...] | None
    workers: int
    show: bool
    add_back: bool = False  # whether the residuals of scattered traces are added to the predictions

    def for_checking(self) -> "Recipe":
        """Return the recipe for a quick prediction, with which recorded traces are compared."""
        return replace(self, frame="planewave", effort="quick", denoise=False, add_back=False)

    def is_named(self, *names: str) -> bool:
        return isinstance(self.frame, str) and self.frame in names

    def fills_by_plane_waves(self, data: np.ndarray) -> bool:
        return has_time_axis(data) and self.is_named("auto", "planewave")

    @property
    def takes_all_at_once(self) -> bool:
        """Whether the data is one patch: the user's own frame must see all of it, and linear interpolation can."""
        return not isinstance(self.frame, str) or self.is_named("linear")

    @property
    def uses_pilots(self) -> bool:
        """Whether one choice of methods serves many patches. "thorough" tries them on each."""
        return self.effort == "normal" and not self.takes_all_at_once


def has_time_axis(data: np.ndarray) -> bool:
    """Say whether `data` holds traces in time, and not a frequency slice."""
    return not np.iscomplexobj(data) and data.shape[-1] >= _FEWEST_SAMPLES
