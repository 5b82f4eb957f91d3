"""Cutting an axis into half-overlapping blocks, and the adjoint of that."""

import numpy as np


def split(x: np.ndarray, axis: int, hop: int) -> np.ndarray:
    """View `axis`, of length (k + 1) hop, as the two axes (k, 2 hop) of overlapping blocks."""
    blocks = np.lib.stride_tricks.sliding_window_view(x, 2 * hop, axis=axis)
    return np.moveaxis(blocks[(slice(None),) * axis + (slice(None, None, hop),)], -1, axis + 1)


def overlap_add(blocks: np.ndarray, axis: int) -> np.ndarray:
    """Adjoint of `split`."""
    before, after = blocks.shape[:axis], blocks.shape[axis + 2 :]
    count, width = blocks.shape[axis : axis + 2]
    hop = width // 2
    lead = (slice(None),) * axis
    total = np.zeros((*before, count + 1, hop, *after), blocks.dtype)
    total[*lead, :-1] = blocks[*lead, :, :hop]
    total[*lead, 1:] += blocks[*lead, :, hop:]
    return total.reshape(*before, -1, *after)
