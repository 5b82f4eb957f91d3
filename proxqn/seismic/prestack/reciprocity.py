"""Whether a trace also counts with its source and its receiver swapped.

That holds for like sources and receivers. It fails for converted waves, and hidden traces show it.
"""

import numpy as np
from scipy import ndimage

from proxqn.seismic.methods.validation import decibels
from proxqn.seismic.pieces import Region
from proxqn.seismic.prestack.binning import Placed
from proxqn.seismic.prestack.jobs import PrestackJob
from proxqn.seismic.threads import threads
from proxqn.seismic.work import Reader

_SAMPLE = 1000  # recorded traces
_WORSE = 0.5  # dB that the swapped traces may cost the hidden ones by chance
_NEGLIGIBLE = 0.1  # of their energy. Swapped traces also change the windows, which can cost half of this.


def sample_region(placed: Placed, shape: tuple[int, ...]) -> Region:
    """Return a box of midpoints, with all their offsets, where the most swapped traces lie next to recorded ones."""
    own = placed[~placed.is_swapped]
    is_near = ndimage.maximum_filter(own.where.mask(shape), 3)[tuple(placed.bins.T)]
    fold, overlap = np.zeros((2, *shape[:2]))
    np.add.at(fold, tuple(own.bins[:, :2].T), 1)
    np.add.at(overlap, tuple(placed.bins[is_near & placed.is_swapped, :2].T), 1)
    counts = ndimage.uniform_filter(overlap if overlap.any() else fold, 5, mode="constant")
    centre = np.unravel_index(counts.argmax(), counts.shape)
    for reach in range(1, max(shape[:2]) + 1):
        box = tuple(
            slice(max(at - reach, 0), min(at + reach + 1, size)) for at, size in zip(centre, shape, strict=False)
        )
        if fold[box].sum() >= _SAMPLE:
            break
    return (*box, *(slice(0, size) for size in shape[2:]))


def objection(sample: PrestackJob, reader: Reader) -> str | None:
    """Predict the hidden traces of a `sample` with and without the swapped ones, and say so if those do harm."""
    traces, is_swapped, recipe = sample.read(reader), sample.placed.is_swapped, reader.recipe.for_checking()
    with threads(recipe.workers, 1) as maps:
        energy, without = sample.test(traces, ~is_swapped, recipe, (), maps.within_a_piece)
        _, with_all = sample.test(traces, np.ones_like(is_swapped), recipe, (), maps.within_a_piece)
    loss = float(decibels(with_all, without))
    if not without or with_all - without <= _NEGLIGIBLE * energy or loss <= _WORSE:
        return None
    return f"swapped sources and receivers cost hidden traces {loss:.1f} dB, so the data is not taken to be reciprocal"
