"""Seismic Unix keeps fields of its own where SEG-Y has its CDP coordinates and line numbers."""

import numpy as np

from proxqn.seismic.fields import Headers

SAMPLE_STEP, FIRST_SAMPLE, TRACE_STEP, FIRST_TRACE = 181, 185, 189, 193  # d1, f1, d2 and f2, which are floats
TRACE_COUNT = 205  # ntr
_FLOATS = (SAMPLE_STEP, FIRST_SAMPLE, TRACE_STEP, FIRST_TRACE, 197)
_PLAUSIBLE = (1e-9, 1e12)  # Integers under 800 million, read as floats, are smaller.


def own_floats(headers: Headers) -> dict[int, np.ndarray]:
    """Return the fields that hold SU's floats. A file converted from SEG-Y may still have integers there."""
    floats = {byte: headers[byte].astype(np.int32).view(np.float32) for byte in _FLOATS}
    sizes = {byte: abs(values[values != 0]) for byte, values in floats.items()}
    least, most = _PLAUSIBLE
    return {byte: floats[byte] for byte, size in sizes.items() if size.size and least < size.min() <= size.max() < most}


def grown(headers: Headers, floats: dict[int, np.ndarray], counts: dict[int, int], density: int) -> Headers:
    """Return the spacing and the count, for each old trace, once the file has more traces."""
    stated, inverse = np.unique(headers[TRACE_COUNT], return_inverse=True)
    changed = {TRACE_COUNT: np.array([counts.get(count, count) for count in stated.tolist()], np.int32)[inverse]}
    if TRACE_STEP in floats:
        changed[TRACE_STEP] = (floats[TRACE_STEP] / np.float32(density)).view(np.int32)
    return changed
