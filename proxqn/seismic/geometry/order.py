"""Where new traces go in the file. Each function returns ranks, which sort all traces into the file's own order.

`numbers` holds each gather's traces: the `count` old ones as in the file, and the new ones after them all.
"""

import numpy as np
import scipy

from proxqn.seismic.geometry.gather import Gather


def _cube_order(gathers: list[Gather], numbers: list[np.ndarray], count: int) -> np.ndarray:
    """Return the traces of all cubes, sorted along the axes and in the directions that the file mostly has."""
    columns = []
    for index, (gather, own) in enumerate(zip(gathers, numbers, strict=True)):
        lines = [along.ravel() for along in np.meshgrid(*gather.axes, indexing="ij")]
        columns.append(np.stack([own.ravel(), np.full(own.size, index), *lines]))
    traces, *keys = np.concatenate(columns, axis=1)
    in_file = np.argsort(traces)[: np.sum(traces < count)]
    moves = [np.diff(key[in_file]) for key in keys]
    signed = [key * (-1 if np.sum(np.sign(move)) < 0 else 1) for key, move in zip(keys, moves, strict=True)]
    fastest_first = np.argsort([-np.count_nonzero(move) for move in moves], kind="stable")
    return traces[np.lexsort([signed[k] for k in fastest_first])].astype(np.int64)


def _beside_neighbours(ranks: np.ndarray, line: np.ndarray, count: int) -> None:
    """Rank each new trace of `line` next to the old one before it."""
    old = np.flatnonzero(line < count)
    forward = 1 if ranks[line[old[-1]]] >= ranks[line[old[0]]] else -1
    places = np.arange(line.size)
    anchors = old[np.maximum(np.searchsorted(old, places, "right") - 1, 0)]
    ranks[line] = ranks[line[anchors]] + forward * (places - anchors) / (2 * line.size)


def _owners(numbers: list[np.ndarray], total: int) -> np.ndarray:
    """Return the gather of each trace, or -1."""
    owners = np.full(total, -1)
    for index, own in enumerate(numbers):
        owners[own] = index
    return owners


def _in_sweeps(gathers: list[Gather], numbers: list[np.ndarray], count: int, total: int) -> np.ndarray:
    """The file sweeps through its gathers again and again, as shots do through offsets. New traces join a sweep, or
    make one of their own."""
    owners = _owners(numbers, total)
    placed = np.flatnonzero(owners[:count] >= 0)
    by_key = np.argsort(sorted(range(len(gathers)), key=lambda index: gathers[index].key))
    turns = min((np.arange(len(gathers)), by_key, -by_key), key=lambda turn: np.sum(np.diff(turn[owners[placed]]) <= 0))
    sweeps = np.zeros(total)
    sweeps[placed] = np.r_[0, np.cumsum(np.diff(turns[owners[placed]]) <= 0)]
    for line in numbers:
        old = np.flatnonzero(line < count)
        if old.size > 1:
            sweeps[line] = scipy.interpolate.make_interp_spline(old, sweeps[line[old]], k=1)(
                np.arange(line.size)
            ).round(6)
        else:
            sweeps[line] = sweeps[line[old]]
    # Auxiliary traces stay with the sweep that they lead, or that they end.
    others = np.flatnonzero(owners < 0)
    hosts = np.arange(total)
    hosts[others] = placed[np.clip(np.searchsorted(placed, others) - (placed[0] == 0), 0, placed.size - 1)]
    return np.argsort(np.lexsort((turns[owners[hosts]], sweeps[hosts])))


def is_interleaved(gathers: list[Gather], count: int) -> bool:
    """Say whether most traces of the file belong to another gather than the one before."""
    owners = _owners([gather.traces[gather.is_present] for gather in gathers], count)
    changes = np.diff(owners[owners >= 0])
    return bool(2 * np.count_nonzero(changes) > changes.size and np.any(changes < 0))


def rank_traces(gathers: list[Gather], numbers: list[np.ndarray], count: int, total: int) -> np.ndarray:
    ranks = np.arange(total, dtype=float)
    if len({own.ndim for own in numbers}) > 1:
        raise ValueError("some components of IN form a cube and others do not; name the lines with --iline and --xline")
    if numbers[0].ndim > 1:  # Readers find the geometry of a cube only if it is sorted.
        line = _cube_order(gathers, numbers, count)
        ranks[line[line < count]] = np.sort(line[line < count])
        _beside_neighbours(ranks, line, count)
    elif is_interleaved(gathers, count):
        return _in_sweeps(gathers, numbers, count, total)
    else:
        for line in numbers:
            _beside_neighbours(ranks, line, count)
    return ranks
