"""Whole shots that a line lacks. No gather of the file shows them, so they are reported."""

import numpy as np

from proxqn.seismic import fields, units
from proxqn.seismic.fields import Headers
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.geometry.spreads import STRAIGHT_ON, multiples

_SHARED = 1.5  # Shots share their offsets if the file has at most so many times those of the largest one.
_FEWEST_SHOTS = 3


def key_across(headers: Headers, shots: list[np.ndarray]) -> str:
    """Return the flag that makes gathers which run across the shots."""
    offsets = np.unique(headers[fields.OFFSET][np.concatenate(shots)])
    return "--key offset" if 1 < offsets.size <= _SHARED * max(map(len, shots)) else "--key channel"


def absent_shots(headers: Headers, shots: list[np.ndarray]) -> list[str]:
    """Return a note if the sources, or failing them the record numbers, skip whole steps."""
    firsts = np.array([shot[0] for shot in shots])
    if firsts.size < _FEWEST_SHOTS:
        return []
    records = headers[fields.RECORD][firsts]
    moves = np.diff(units.points(fields.subset(headers, firsts), fields.SOURCE_X))
    moves = moves if moves.all() else np.diff(records).astype(complex)
    if (steps := multiples(abs(moves))) is None:
        return []
    usual = np.median(moves[steps == 1].real) + 1j * np.median(moves[steps == 1].imag)
    goes_on = (moves * np.conj(usual)).real > STRAIGHT_ON * abs(moves * usual)
    skipped = (steps - 1) * goes_on
    if not skipped.any():
        return []
    where = f"the first after {fields.name(fields.RECORD)} {records[np.flatnonzero(skipped)[0]]}"
    remedy = f"{key_across(headers, shots)} --insert"
    return [f"{counted(int(skipped.sum()), 'shot')} absent from IN, {where}; {remedy} adds and fills such shots"]
