"""What a trace's identification code says that it holds."""

import numpy as np

OTHER, UNKNOWN, LIVE, DEAD, DUMMY = -1, 0, 1, 2, 3
# Timing, upholes, sweeps and gun signatures; the vibrator's own sensors; tables of times, depths and velocities.
_AUXILIARY = [*range(4, 11), *range(18, 25)]
_INTERPOLATED = 16_384  # Revision 2 adds this to the code of a trace that was not recorded.
PACKED_IN_SU = [*range(110, 116), 201, 202]  # Complex pairs, and short integers. Neighbouring words are not samples.


def plain(codes: np.ndarray) -> np.ndarray:
    return np.where(codes >= _INTERPOLATED, codes - _INTERPOLATED, codes)


def is_dead(codes: np.ndarray) -> np.ndarray:
    return np.isin(plain(codes), (DEAD, DUMMY))


def is_auxiliary(codes: np.ndarray) -> np.ndarray:
    """Mark the traces that are not seismic data. "Other" ones are data if the file has nothing else."""
    is_listed = np.isin(plain(codes), _AUXILIARY)
    is_other = codes == OTHER
    return is_listed if np.all(is_listed | is_other | is_dead(codes)) else is_listed | is_other
