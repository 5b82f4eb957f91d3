"""Choosing the blend on a few pilot patches, and reusing it on each patch with like attributes.

The attributes are the period, the incoherence, the share of live traces and the range of the dips. A patch takes
the blend of its nearest pilot, in the maximum norm.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proxqn.seismic.methods.patch import Patch
from proxqn.seismic.methods.selection import Blend, choose

_MOST_PILOTS = 8
_PIECES_A_PILOT = 4  # A pilot is prepared twice, so a small survey has few.
# How far each attribute may differ: three by a factor, and the range of the dips by periods between live traces.
_PERIOD, _INCOHERENCE, _DENSITY, _DIP_RANGE = 1.3, 1.6, 1.3, 1.0
_LEAST_INCOHERENCE = 0.01  # The scan of the dips is too coarse to measure less.
_APART = 2.0  # the distance between two patches of which only one has some property


class Pilot(NamedTuple):
    attributes: np.ndarray  # scaled so that patches are alike if none differs by over 1
    choice: Blend
    is_tried: bool  # whether the choice was made on that very patch


def pilot_pieces(count: int) -> list[int]:
    """Return which of so many pieces are tried first, spread over the survey, so that the others can follow them."""
    number = min(-(-count // _PIECES_A_PILOT), _MOST_PILOTS) if count > 1 else 0
    return [(2 * pilot + 1) * count // (2 * number) for pilot in range(number)]


def _attributes(patch: Patch) -> np.ndarray:
    waves, grid = patch.waves, patch.grid
    incoherence = np.mean([1 - dips.coherence for dips in waves.dips])
    ratios = np.array([waves.band.period, max(incoherence, _LEAST_INCOHERENCE), grid.live.mean()])
    dip_range = np.mean([(dips.high - dips.low) / dips.unit for dips in waves.dips])
    properties = np.array([grid.is_decimated, patch.may_use_frames])
    return np.r_[
        np.log(ratios) / np.log([_PERIOD, _INCOHERENCE, _DENSITY]), dip_range / _DIP_RANGE, _APART * properties
    ]


def _nearest_choice(attributes: np.ndarray, known: Sequence[Pilot]) -> Blend | None:
    distances = [abs(pilot.attributes - attributes).max() for pilot in known]
    return known[int(np.argmin(distances))].choice if distances and min(distances) <= 1 else None


def studied(patch: Patch, known: Sequence[Pilot]) -> Pilot:
    """Return `patch` as a further pilot.

    One that reuses a blend widens its reach, or an unusual first pilot would leave many patches to choose alone.
    It reuses only a blend that was cross-validated, so a survey that changes slowly still gets new ones.
    """
    attributes = _attributes(patch)
    choice = _nearest_choice(attributes, [pilot for pilot in known if pilot.is_tried])
    return Pilot(attributes=attributes, choice=choice or choose(patch), is_tried=choice is None)


def choice_for(patch: Patch, known: Sequence[Pilot]) -> Blend:
    """Return the choice of the `known` pilot that is most like `patch`, or its own if none is near."""
    if not known:  # The attributes would go unused.
        return choose(patch)
    return _nearest_choice(_attributes(patch), known) or choose(patch)
