"""Placing the traces of a gather along a line: cables, split spreads, and the traces that are absent."""

from dataclasses import replace

import numpy as np
from scipy import sparse, spatial

from proxqn.seismic.geometry.gather import ABSENT, Gather

_JUMP = 4  # usual steps. A longer step that does not carry the line on starts another cable.
_STEP_BACK = 2  # usual steps, by which the offset must fall back at a new cable
STRAIGHT_ON = 0.95  # cosine
_SHORTEST_CABLE = 4
_SAME_CABLE = 1.6  # usual steps, within which two receivers are neighbours on one cable
_ON_LATTICE = 0.2  # of a step: offsets are rounded, and cables stretch
_MOSTLY = 0.9  # of the steps must be whole multiples of one step,
_SOME = 0.3  # and this share must be that step itself.
_FEWEST_SPACED = 4  # traces. Fewer show no spacing.
_SIGN_JUMP = 1.5  # times the steepest change of offset along the rest of the line
_MOST_ABSENT = 20  # for each trace that is there. With more, a header is off.


def multiples(steps: np.ndarray) -> np.ndarray | None:
    """Return how many usual steps each of `steps` is, or 1 where it is no whole number. None if they are uneven."""
    positive = steps[steps > 0]
    for guess in np.unique(np.quantile(positive, [0, 0.25, 0.5], method="lower"))[::-1] if positive.size else ():
        is_unit = abs(steps - guess) <= max(_ON_LATTICE * guess, min(1.0, guess / 3))
        ratios = steps / steps[is_unit].mean()
        is_whole = is_unit | ((abs(ratios - ratios.round()) <= _ON_LATTICE) & (ratios > 1))
        if is_whole.sum() >= _MOSTLY * positive.size and is_unit.sum() >= _SOME * positive.size:
            return np.where(is_whole, ratios.round(), 1).astype(int)
    return None


def _cuts_by_receivers(points: np.ndarray, channels: np.ndarray) -> np.ndarray:
    moves, skips = np.diff(points), np.maximum(np.diff(channels), 1)
    earlier = np.r_[moves[1], moves[:-1]]
    onward = (moves * earlier.conj()).real
    goes_on = onward > STRAIGHT_ON * abs(moves * earlier)
    # Absent channels explain a long move only if it is onward, and about as long as they are.
    per_channel, usual = abs(moves) / skips, np.median(abs(moves) / skips)
    is_explained = (onward > 0) & (usual <= _JUMP * per_channel) & (per_channel <= _JUMP * usual)
    jumps = (abs(moves) > _JUMP * usual * np.median(skips)) & ~is_explained
    # The next cable may also lie close by, and run back.
    is_reversed = (moves[2:] * moves[:-2].conj()).real < -STRAIGHT_ON * abs(moves[2:] * moves[:-2])
    turns_back = np.r_[False, is_reversed & ~jumps[2:] & ~jumps[:-2], False]
    return np.flatnonzero((jumps | turns_back) & ~goes_on) + 1


def _cuts_by_offsets(offsets: np.ndarray) -> np.ndarray:
    ordered = np.diff(np.sort(offsets))
    if ordered.all() and multiples(ordered) is not None:  # The passes interleave to one line.
        return np.empty(0, int)
    steps = np.diff(offsets)
    forward = np.sign(np.median(steps))
    return np.flatnonzero(steps * forward < -_STEP_BACK * np.median(abs(steps))) + 1


def order_along_cables(receivers: np.ndarray) -> np.ndarray | None:
    """Return an order that runs along one cable after another, if the receivers form some but come in no such order."""
    if receivers.size < 2 * _SHORTEST_CABLE or np.unique(receivers).size < receivers.size:
        return None
    tree = spatial.KDTree(np.column_stack([receivers.real, receivers.imag]))
    distances, nearest = tree.query(tree.data, [2])
    reach = _SAME_CABLE * np.median(distances)
    if np.median(abs(np.diff(receivers))) <= reach:
        return None
    pairs = tree.query_pairs(reach, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (receivers.size, receivers.size))
    count, pieces = sparse.csgraph.connected_components(links, directed=False)
    if count == 1 or count * _SHORTEST_CABLE > receivers.size:
        return None
    turned = receivers * np.exp(-0.5j * np.angle(np.sum((receivers[nearest[:, 0]] - receivers) ** 2)))
    across = np.bincount(pieces, turned.imag) / np.bincount(pieces)
    lines = np.r_[0, np.cumsum(np.diff(np.sort(across)) > reach / 2)][np.argsort(np.argsort(across))]
    return np.lexsort([turned.real, lines[pieces]])


def cables(offsets: np.ndarray, receivers: np.ndarray, channels: np.ndarray) -> list[slice]:
    """Split a shot, given in order of `channels`, into its cables. `receivers` holds x + iy."""
    whole = [slice(0, offsets.size)]
    if offsets.size < 2 * _SHORTEST_CABLE:
        return whole
    has_receivers = np.any(receivers != receivers[0])
    cuts = _cuts_by_receivers(receivers, channels) if has_receivers else _cuts_by_offsets(offsets)
    edges = np.r_[0, cuts, offsets.size]
    if np.diff(edges).min() < _SHORTEST_CABLE:  # The order is not that of cables.
        return whole
    return [slice(start, stop) for start, stop in zip(edges[:-1], edges[1:], strict=True)]


def _along(receivers: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(abs(np.diff(receivers)))]


def _past_the_source(offsets: np.ndarray, receivers: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Return positions along a line whose `offsets` change their sign. If it passes beside the source, they jump."""
    is_crossing = (offsets[:-1] < 0) != (offsets[1:] < 0)
    if is_crossing.sum() != 1 or offsets.size < _FEWEST_SPACED:
        return offsets
    has_receivers = np.all(np.diff(receivers) != 0)
    positions = _along(receivers) if has_receivers else channels.astype(float)
    slopes = abs(np.diff(offsets) / np.diff(positions))
    steepest = slopes[~is_crossing].max()
    # Channels may skip the gap of a split spread, but there the offsets do not level off towards the source.
    levels_off = has_receivers or slopes[np.convolve(is_crossing, [1, 0, 1], "same") > 0].max() < steepest / 2
    return positions if levels_off and slopes[is_crossing][0] > _SIGN_JUMP * steepest else offsets


def unfolded(offsets: np.ndarray, receivers: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Return positions along a line that passes the source. Elsewhere they are the offsets."""
    if offsets.min() < 0:
        return _past_the_source(offsets, receivers, channels)
    nearest = int(offsets.argmin())
    falling, rising = np.diff(offsets[: nearest + 1]), np.diff(offsets[nearest:])
    if min(falling.size, rising.size) < 2 or np.any(falling > 0) or np.any(rising < 0):
        return offsets
    if np.all(np.diff(receivers) != 0):  # A line that passes the source to one side has no gap there.
        return _along(receivers)
    # The nearest trace belongs to the side whose own step leads to it.
    misfits = [abs(abs(falling[-1]) - abs(falling[-2])), abs(rising[0] - rising[1])]
    return np.where(np.arange(offsets.size) < nearest + (misfits[0] <= misfits[1]), -offsets, offsets)


def place_line(
    name: str, traces: np.ndarray, positions: np.ndarray, channels: np.ndarray, *, is_offset: bool
) -> Gather:
    """Order the traces by position, and leave room for those that the spacing or the channels show to be absent."""
    order = np.argsort(positions, kind="stable")
    positions = positions[order]
    channel_steps = np.diff(channels[order])
    is_numbered = channel_steps.size and (np.all(channel_steps > 0) or np.all(channel_steps < 0))
    by_channel = multiples(abs(channel_steps)) if is_numbered else None
    steps = multiples(np.diff(positions))
    if steps is None:
        steps = by_channel
    elif is_offset:  # A split spread has a gap at the source by design.
        at_source = (positions[:-1] < 0) & (positions[1:] > 0)
        steps[at_source] = 1 if by_channel is None else by_channel[at_source]
    if steps is None or traces.size < _FEWEST_SPACED or steps.sum() > _MOST_ABSENT * traces.size:
        return Gather(name, (positions,), traces[order])
    places = np.r_[0, np.cumsum(steps)]
    placed = np.full(places[-1] + 1, ABSENT, traces.dtype)
    placed[places] = traces[order]
    return Gather(name, (np.interp(np.arange(placed.size), places, positions),), placed)


def without_chance_gaps(gathers: list[Gather]) -> list[Gather]:
    """Close the gaps of midpoint gathers, unless they share one spacing. A few offsets fit some spacing by chance."""
    own = [gather.axes[0][gather.is_present] for gather in gathers]
    if multiples(np.concatenate([np.diff(axis) for axis in own])) is not None:
        return gathers
    return [replace(g, axes=(axis,), traces=g.traces[g.is_present]) for g, axis in zip(gathers, own, strict=True)]


def on_shared_axis(gathers: list[Gather]) -> list[Gather]:
    """Give the gathers of a prestack cube one axis, if they are binned to the same offsets but some are absent."""
    own = [gather.axes[0][gather.is_present] for gather in gathers]
    shared = np.unique(np.concatenate(own))
    if shared.size > max(map(len, own)) / _MOSTLY + 1 or not all(np.diff(axis).all() for axis in own):
        return gathers
    everything = place_line("", np.arange(shared.size), shared, np.zeros(shared.size), is_offset=True).axes[0]
    placed = np.full((len(gathers), everything.size), ABSENT, gathers[0].traces.dtype)
    for row, gather, axis in zip(placed, gathers, own, strict=True):
        row[np.searchsorted(everything, axis)] = gather.traces[gather.is_present]
    return [replace(gather, axes=(everything,), traces=row) for gather, row in zip(gathers, placed, strict=True)]
