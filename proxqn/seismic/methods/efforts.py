"""The settings of the plane waves, and what each effort may try."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

EFFORTS = ("quick", "normal", "thorough")
FRAME_BLEND = ("curvelet", "fk", "reweighted curvelet", "reweighted fk")


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One way to run the plane waves. Small windows follow curved events; large ones part dips and average noise."""

    traces: int  # live ones in a window
    periods: float  # of a window in time
    passes: int  # More help clean data, and fit the noise of field data.
    cost: float  # its time, roughly, relative to that of preparing the patch
    overlap: float = 0.5
    events: int = 1  # One is enough along one axis, where it can hold any number of dips.
    steered: bool = True  # whether the windows in time follow the strongest dip
    stretch: float = 0.0  # The sides of a window go with the lengths of the axes to this power.
    fineness: float = 2.0  # slownesses for each that a window can resolve
    smoothing: float = 0.6  # across frequencies, relative to the mean one. Many traces need less help against aliases.
    sharp: int = 0  # the last passes, which draw each event towards a single plane
    footprint: bool = True  # whether to look for what repeats every few lines, as the acquisition leaves it


class Effort(NamedTuple):
    settings: tuple[Setting, ...]
    costlier: tuple[Setting, ...] = ()  # Each is tried only if the setting before it was clearly the best.
    frames: tuple[str, ...] = ()
    frame_cost: float = 0.0  # of each, as `Setting.cost`
    sample: float = 0  # live traces on which the methods are tried. With none, the first setting runs alone.
    price: float = 0.0  # in dB, of the square root of the cost


_PRICE = 0.1  # So a cube's largest windows must gain about 0.15 dB, and f-k, at ten times their cost, 0.8 dB.


def _gather() -> dict[str, Effort]:
    short = Setting(traces=5, periods=8, passes=7, cost=1.5, footprint=False)
    rough = Setting(traces=7, periods=6, passes=4, cost=1.5, footprint=False)
    long = Setting(traces=12, periods=12, passes=9, cost=1.5)
    longer = Setting(traces=20, periods=12, passes=12, cost=3)
    more = replace(short, traces=4, periods=12, passes=9), replace(short, traces=7, passes=9, steered=False)
    return {
        "quick": Effort((replace(short, traces=6, passes=6),)),
        "normal": Effort((short, rough, long), (longer,), ("fk",), frame_cost=25, sample=128, price=_PRICE / 2),
        "thorough": Effort((short, rough, long, longer, *more), (), FRAME_BLEND, sample=np.inf),
    }


def _cube() -> dict[str, Effort]:
    """Half overlap costs twice as much as a quarter, and gains about 0.05 dB."""
    small = Setting(traces=30, periods=9, passes=4, cost=3, overlap=0.2)
    middle = Setting(traces=40, periods=9, passes=10, cost=6, overlap=0.25, events=4, steered=False)
    large = Setting(traces=100, periods=9, passes=15, cost=25, overlap=0.2, events=9, steered=False, smoothing=0.3)
    smaller = replace(small, traces=12, overlap=0.5, events=2), replace(middle, periods=6, overlap=0.5)
    larger = replace(large, traces=64, overlap=0.5), replace(large, traces=140, passes=18, overlap=0.3, events=10)
    return {
        "quick": Effort((small,)),
        "normal": Effort((small, middle), (large,), ("fk",), frame_cost=150, sample=300, price=_PRICE),
        "thorough": Effort((*smaller, *larger), (), FRAME_BLEND, sample=np.inf),
    }


def _volume() -> dict[str, Effort]:
    """Offsets are binned more coarsely than midpoints and have fewer lines, so `curved` is short along them."""
    curved = Setting(
        traces=56, periods=5, passes=7, cost=10, overlap=0.2, events=3, steered=False, stretch=2, footprint=False
    )
    plane = replace(curved, periods=30, passes=12, cost=4, stretch=0, fineness=8, sharp=6)
    wide_plane = replace(plane, traces=200, passes=24, cost=30, events=4, fineness=16, sharp=14)
    wide = replace(curved, traces=100, passes=12, overlap=0.3, events=4, fineness=3, footprint=True)
    return {
        "quick": Effort((replace(curved, traces=40, periods=7, passes=5, events=2, stretch=1),)),
        "normal": Effort((curved, plane), (wide_plane,), sample=250, price=_PRICE),
        "thorough": Effort((wide, replace(wide, stretch=0), plane), (replace(wide_plane, traces=300),), sample=np.inf),
    }


_BY_AXES = {1: _gather(), 2: _cube(), 3: _volume(), 4: _volume()}


def effort_for(name: str, axes: int) -> Effort:
    """Return what may be tried on data with so many trace axes."""
    return _BY_AXES[axes][name]
