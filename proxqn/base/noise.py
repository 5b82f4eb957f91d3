"""The random numbers of the library's probes. They repeat, and are unrelated to any that a user would draw."""

import numpy as np
from numpy.typing import DTypeLike

# Users seed their own noise with small numbers, and a probe that equals the noise in y measures the wrong thing.
_ENTROPY = 0x6B3F1C9E52A7D48F0E91B6C3A5D7284F
_BLOCK = 2**16  # entries with a stream of their own, so that a process can draw just its part of a vector


def generator(*stream: int) -> np.random.Generator:
    """Return the generator of the stream with these numbers."""
    return np.random.default_rng(np.random.SeedSequence(_ENTROPY, spawn_key=stream))


def white(stream: int, size: int, real: DTypeLike = float, start: int = 0) -> np.ndarray:
    """Return `size` entries, from `start` on, of an endless Gaussian vector with unit variance."""
    first, skipped = divmod(start, _BLOCK)
    values = np.empty(skipped + size, real)
    for block, offset in enumerate(range(0, values.size, _BLOCK), first):
        generator(stream, block).standard_normal(out=values[offset : offset + _BLOCK], dtype=values.dtype)
    return values[skipped:]
