"""What the user asked for, and what each effort may try."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_FEWEST_SAMPLES = 8  # Shorter traces have no spectrum to learn from.
FRAME_BLEND = ("curvelet", "fk", "reweighted curvelet", "reweighted fk")


@dataclass(frozen=True)
class Setting:
    """One way to run the plane waves. Small windows follow curved events; large ones part dips and average noise."""

    traces: int  # live ones in a window
    periods: float
    passes: int  # More help clean data, and fit the noise of field data.
    cost: float  # its time, roughly, beside that of preparing the patch
    overlap: float = 0.5
    events: int = 1  # One is enough along one axis, where it can hold any number of dips.
    steered: bool = True  # whether the windows in time follow the strongest dip
    stretch: float = 0.0  # The sides of a window go with the lengths of the axes to this power.


class Effort(NamedTuple):
    settings: tuple[Setting, ...]
    frames: tuple[str, ...]
    sample: float  # live traces on which the methods are tried. With none, the first setting runs alone.
    price: float  # dB that twice the time must gain


_GATHER = (Setting(5, 8, 7, 1.5), Setting(7, 6, 4, 1.5), Setting(12, 12, 9, 1.5))
_CUBE = (
    Setting(12, 9, 3, 1.5, overlap=0.25),
    Setting(36, 9, 6, 4, overlap=0.25, events=2),
    Setting(90, 7, 7, 18, overlap=0.2, events=3, steered=False),
)
_VOLUME = (
    Setting(56, 5, 7, 10, overlap=0.2, events=3, stretch=0),
    Setting(56, 5, 7, 10, overlap=0.2, events=3, stretch=2),
)
_QUICK = {
    1: Setting(6, 8, 6, 1.5),
    2: Setting(25, 9, 3, 1, overlap=0.2),
    3: Setting(40, 5, 5, 4, overlap=0.2, events=2, stretch=1),
}
_NORMAL = {1: _GATHER, 2: _CUBE, 3: _VOLUME}
_THOROUGH = {
    1: (*_GATHER, Setting(4, 12, 9, 1.5), Setting(7, 8, 9, 1.5, steered=False), Setting(20, 12, 12, 3)),
    2: (
        Setting(12, 9, 3, 3, events=2),
        Setting(36, 9, 8, 12, events=3),
        Setting(36, 5, 4, 8, events=3, steered=False),
        Setting(100, 7, 9, 40, events=4, steered=False),
    ),
    3: (
        Setting(100, 6, 12, 60, overlap=0.3, events=4, stretch=0),
        Setting(100, 5, 12, 60, overlap=0.3, events=4, stretch=1),
        Setting(60, 4, 12, 30, overlap=0.3, events=4, stretch=2),
    ),
}
_SAMPLE = {1: 128, 2: 400, 3: 400}
_PRICE = 0.05
EFFORTS = ("quick", "normal", "thorough")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    frame: Any
    effort: str
    lam: float
    denoise: bool
    patch: tuple[int, ...] | None
    workers: int
    show: bool
    as_recorded: bool = False  # whether scattered traces are predicted where they lay, as in a test

    def is_named(self, *names: str) -> bool:
        return isinstance(self.frame, str) and self.frame in names

    @property
    def takes_all_at_once(self) -> bool:
        """Whether the data is one patch: the user's own frame must see all of it, and linear interpolation can."""
        return not isinstance(self.frame, str) or self.is_named("linear")

    @property
    def sets_precedents(self) -> bool:
        """Whether one choice of methods serves many patches. "thorough" tries them on each."""
        return self.effort == "normal" and not self.takes_all_at_once

    def effort_for(self, axes: int) -> Effort:
        """Return what may be tried on data with so many trace axes. Four are treated as three."""
        kind = min(axes, 3)
        if self.effort == "quick":
            return Effort((_QUICK[kind],), frames=(), sample=0, price=np.inf)
        if self.effort == "thorough":
            return Effort(_THOROUGH[kind], frames=FRAME_BLEND, sample=np.inf, price=0.0)
        return Effort(
            _NORMAL[kind], frames=FRAME_BLEND if self.denoise else ("fk",), sample=_SAMPLE[kind], price=_PRICE
        )


def has_time_axis(data: np.ndarray) -> bool:
    """Say whether `data` holds traces in time, and not a frequency slice."""
    return not np.iscomplexobj(data) and data.shape[-1] >= _FEWEST_SAMPLES
