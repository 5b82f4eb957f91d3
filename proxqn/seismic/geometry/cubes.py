"""Placing traces by their line numbers."""

import numpy as np

from proxqn.seismic.geometry.gather import ABSENT, Gather, counted

_EMPTIEST = 50  # places for each trace. An emptier grid comes from headers that are not line numbers.
_SMALL_GRID = 10_000  # places, which any file may have


def _lattice(numbers: np.ndarray) -> tuple[int, int, int]:
    """Return the first line, the step and the number of lines, with the absent ones."""
    lines = np.unique(numbers).astype(np.int64)
    step = int(np.gcd.reduce(np.diff(lines))) or 1
    return int(lines[0]), step, int(lines[-1] - lines[0]) // step + 1


def count_bins(inlines: np.ndarray, crosslines: np.ndarray) -> int:
    return np.unique(inlines + 1j * crosslines).size


def covers_an_area(inlines: np.ndarray, crosslines: np.ndarray) -> bool:
    """Say whether the bins are more than a line, straight or crooked, would cross."""
    lines = np.unique(inlines).size, np.unique(crosslines).size
    return min(lines) > 1 and count_bins(inlines, crosslines) >= sum(lines)


def is_cube(inlines: np.ndarray, crosslines: np.ndarray) -> bool:
    return covers_an_area(inlines, crosslines) and count_bins(inlines, crosslines) == inlines.size


def fills_a_grid(inlines: np.ndarray, crosslines: np.ndarray) -> bool:
    """Say whether lines that were fitted, and count from 0, are a cube's. A crooked line crosses some grid too."""
    lines = int(inlines.max()) + 1, int(crosslines.max()) + 1
    return (
        inlines.size > sum(lines) and lines[0] * lines[1] <= _EMPTIEST * inlines.size and is_cube(inlines, crosslines)
    )


def place_cube(name: str, traces: np.ndarray, inlines: np.ndarray, crosslines: np.ndarray) -> Gather:
    lattices = _lattice(inlines), _lattice(crosslines)
    shape = [count for _, _, count in lattices]
    if shape[0] * shape[1] > max(_EMPTIEST * traces.size, _SMALL_GRID):
        raise ValueError(
            f"the line numbers of {name} span {shape[0]} × {shape[1]} bins for {traces.size} traces; "
            "name the right headers with --iline and --xline, or group the traces with --key"
        )
    grid = np.full(shape, ABSENT, traces.dtype)
    places = [
        (numbers.astype(np.int64) - first) // step
        for numbers, (first, step, _) in zip((inlines, crosslines), lattices, strict=True)
    ]
    grid[tuple(places)] = traces
    return Gather(name, tuple(first + step * np.arange(count, dtype=float) for first, step, count in lattices), grid)


def describe_lines(inlines: np.ndarray, crosslines: np.ndarray) -> str:
    parts = []
    for noun, numbers in (("inline", inlines), ("crossline", crosslines)):
        first, step, count = _lattice(numbers)
        in_steps = f" in steps of {step}" if step > 1 else ""
        parts.append(f"{counted(count, noun)} ({first} to {first + step * (count - 1)}{in_steps})")
    return " × ".join(parts)
