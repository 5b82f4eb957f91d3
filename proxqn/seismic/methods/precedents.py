"""Reusing a choice of methods wherever the data is like that on which it was made."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proxqn.seismic.methods.patch import Patch
from proxqn.seismic.methods.trial import Choice, choose

_MOST_PILOTS = 8
_PIECES_A_PILOT = 4  # A pilot is prepared twice, so a small survey has few.
# How far each trait may differ: three by a factor, and the range of the dips by periods between live traces.
_PERIOD, _INCOHERENCE, _DENSITY, _DIP_RANGE = 1.3, 1.6, 1.3, 1.0
_LEAST_INCOHERENCE = 0.01  # The scan of the dips is too coarse to measure less.
_APART = 2.0  # the distance between two patches of which only one has some property


class Precedent(NamedTuple):
    traits: np.ndarray  # scaled so that patches are alike if none differs by over 1
    choice: Choice
    is_tried: bool  # whether the choice was made on that very patch


def pilots(count: int) -> list[int]:
    """Return which of so many pieces are tried first, spread over the survey, so that the others can follow them."""
    number = min(-(-count // _PIECES_A_PILOT), _MOST_PILOTS) if count > 1 else 0
    return [(2 * pilot + 1) * count // (2 * number) for pilot in range(number)]


def _traits(patch: Patch) -> np.ndarray:
    waves, grid = patch.waves, patch.grid
    incoherence = np.mean([1 - dips.coherence for dips in waves.dips])
    ratios = np.array([waves.band.period, max(incoherence, _LEAST_INCOHERENCE), grid.live.mean()])
    dip_range = np.mean([(dips.high - dips.low) / dips.unit for dips in waves.dips])
    properties = np.array([grid.is_decimated, patch.may_use_frames])
    return np.r_[
        np.log(ratios) / np.log([_PERIOD, _INCOHERENCE, _DENSITY]), dip_range / _DIP_RANGE, _APART * properties
    ]


def _nearest_choice(traits: np.ndarray, known: Sequence[Precedent]) -> Choice | None:
    distances = [abs(precedent.traits - traits).max() for precedent in known]
    return known[int(np.argmin(distances))].choice if distances and min(distances) <= 1 else None


def precedent_of(pilot: Patch, known: Sequence[Precedent]) -> Precedent:
    """Return what a pilot adds to the `known` precedents.

    One that follows a trial widens its reach, or an unusual first pilot would leave many patches to choose alone.
    Pilots do not follow each other, so a survey that changes slowly still gets new trials.
    """
    traits = _traits(pilot)
    choice = _nearest_choice(traits, [precedent for precedent in known if precedent.is_tried])
    return Precedent(traits=traits, choice=choice or choose(pilot), is_tried=choice is None)


def choice_for(patch: Patch, known: Sequence[Precedent]) -> Choice:
    """Return the choice of the `known` precedent that is most like `patch`, or its own if none is near."""
    if not known:  # The traits would go unused.
        return choose(patch)
    return _nearest_choice(_traits(patch), known) or choose(patch)
