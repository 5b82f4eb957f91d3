"""Which dead and new traces to fill, and which to leave as padding or in too wide a gap."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from proxqn.seismic.geometry.gather import Gather
from proxqn.seismic.grid import Grid

_DEAD_EDGE = 3  # traces. So few in a row at the edge are dead channels; more are padding.


@dataclass(frozen=True, kw_only=True)
class Policy:
    adds_traces: bool = False
    density: int = 1  # places for each of the file's own
    extrapolate: bool = False
    max_gap: int | None = None


class Coverage(NamedTuple):
    """Masks of a gather's places. Each place that needs a trace is in one of them."""

    fill: np.ndarray
    outside: np.ndarray
    too_wide: np.ndarray


def _dead_edges(outside: np.ndarray, is_present: np.ndarray, density: int) -> np.ndarray:
    """Mark the patches of `outside` that are small and hold a trace of the file."""
    labels, count = ndimage.label(outside)
    sizes = np.bincount(labels.ravel(), minlength=count + 1)
    holds_trace = np.bincount(labels[is_present], minlength=count + 1) > 0
    return outside & (holds_trace & (sizes <= _DEAD_EDGE * density**outside.ndim))[labels]


def cover(gather: Gather, live: np.ndarray, listed: np.ndarray, policy: Policy) -> Coverage:
    """Sort the places of `gather` that are not `live`. Those `listed` by the user are filled even outside."""
    needed = ~live & (gather.is_present | policy.adds_traces)
    nowhere = np.zeros(live.shape, bool)
    if not needed.any() or not live.any():
        return Coverage(fill=needed, outside=nowhere, too_wide=nowhere)
    widths = Grid(gather.axes, live).gap_widths()
    is_outside = np.isinf(widths)
    outside = needed & is_outside & ~listed & ~_dead_edges(is_outside, gather.is_present, policy.density)
    if policy.extrapolate:
        outside = nowhere
    too_wide = nowhere
    if policy.max_gap is not None:
        # Outside, the gap reaches from the last live trace to just beyond this one.
        widths = np.where(is_outside, ndimage.distance_transform_cdt(~live) + policy.density, widths)
        too_wide = needed & ~outside & (widths / policy.density - 1 > policy.max_gap)
    return Coverage(fill=needed & ~outside & ~too_wide, outside=outside, too_wide=too_wide)
