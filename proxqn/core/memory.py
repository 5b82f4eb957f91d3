"""What a run may hold within the user's limit on its memory.

The counts are measured peaks, with a margin. They include the output of Op, and none of its work inside.
"""

from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np

MEGABYTE = 2**20

# In vectors of x, of y, and of all D x together
_LEAN = np.array([9, 4, 0])  # IMRO-2D on a separable penalty
_SEPARABLE = np.array([13, 4, 0])  # L-BFGS without its pairs, as are the next two
_COUPLED = np.array([22, 4, 0])
_SUM = np.array([21, 4, 5])
_OTHER_LOSS = np.array([3, 14, 0])
_FLAT_SIDES = np.array([24, 8, 0])  # Their proof works in double precision.
_SCORES = np.array([2, 17, 0])  # of a search for lam, which may also hold a second run
# In vectors of x. A pair takes two, and a copy of their moving rows, or the derivative of a prox along both.
_PAIR = {"sum": 2.2, "huge": 2.4, "separable": 3.5, "coupled": 24}
_USUAL_PAIRS = 6


class Kind(NamedTuple):
    """What decides the count."""

    sizes: np.ndarray  # the bytes of x, of y, and of all D x together
    penalty: str  # a key of `_PAIR`
    is_squared: bool
    has_flat_sides: bool
    is_search: bool


class Allowance(NamedTuple):
    pairs: float = inf  # With none, only IMRO-2D fits.
    spare: float = inf  # bytes, for matrices and estimates


class TooLittleMemory(ValueError):
    pass


def allowance(max_mb: float, kind: Kind, held: float = 0) -> Allowance:
    """Share out what is left of the limit once `held` bytes are taken, or raise."""
    runs = 1 + kind.is_search
    extras = _OTHER_LOSS * (not kind.is_squared) + _FLAT_SIDES * kind.has_flat_sides
    base = {"sum": _SUM, "coupled": _COUPLED}.get(kind.penalty, _SEPARABLE)
    fixed = held + float((runs * extras + _SCORES * kind.is_search) @ kind.sizes)
    pair = runs * _PAIR[kind.penalty] * kind.sizes[0]
    left = max_mb * MEGABYTE - fixed - runs * float(base @ kind.sizes)
    if left >= pair:
        return Allowance(left // pair, left - min(left // pair, _USUAL_PAIRS) * pair)
    needed = fixed + runs * float((_LEAN if base is _SEPARABLE else base) @ kind.sizes) + pair * (base is _SUM)
    if needed > max_mb * MEGABYTE:
        raise TooLittleMemory(
            f"max_mb={max_mb:g} is too little, as this problem needs {ceil(needed / MEGABYTE)}; "
            "raise it, or use single precision or smaller pieces of the data"
        )
    return Allowance(0, 0)


class OutOfMemory(MemoryError):
    """`x` is the best iterate so far, or None."""

    def __init__(self, x: Any = None):
        found = "" if x is None else "; the best iterate so far is this error's attribute x"
        super().__init__(
            "the solver ran out of memory; give solve a max_mb, under which it holds fewer vectors, "
            f"or use single precision or smaller pieces of the data{found}"
        )
        self.x = x
