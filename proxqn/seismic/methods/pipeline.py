"""From traces as they were recorded to filled ones: damage, filling, mutes, and what the user must be told."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.blend import Recipe, has_time_axis
from proxqn.seismic.methods.damage import bridge, find_damage
from proxqn.seismic.methods.linear import fill_linearly, nearest_live
from proxqn.seismic.methods.mute import muted
from proxqn.seismic.methods.patches import FEWEST_LIVE, fill_patches
from proxqn.seismic.methods.validation import UNRELATED, decibels, expected_energies

_MOST_HOLES = 0.25  # of a trace's samples. With more, the rest is kept but not learnt from.
_POOR_SNR = 2.0  # dB
_POOR_SNR_IF_DECIMATED = 6.0  # dB. Under it, an event cannot always be told from its alias.
_FAR_OUTSIDE = 3.0  # times the spacing of the live traces
_FEW_LIVE = 10  # So few traces cannot show how much they differ from as many dead ones.
_MOST_NAMED = 8  # traces in one warning


class Outcome(NamedTuple):
    data: np.ndarray
    trace_snr: np.ndarray  # NaN where nothing was filled
    snr: float | None
    weights: dict[str, float]
    notes: list[str]  # warnings


def find_live(data: np.ndarray, axes: int) -> np.ndarray:
    """Mark the traces, indexed by the first `axes` axes, that hold something other than zeros and NaN."""
    traces = data.reshape(*data.shape[:axes], -1)
    is_finite = np.isfinite(traces)
    is_live = np.any(is_finite & (traces != 0), axis=-1)
    return is_live if has_time_axis(traces) else is_live & is_finite.all(axis=-1)


def _listed(numbers: np.ndarray) -> str:
    shown = ", ".join(map(str, np.sort(numbers)[:_MOST_NAMED]))
    rest = f" and {numbers.size - _MOST_NAMED} more" if numbers.size > _MOST_NAMED else ""
    return f"trace{'s' * (numbers.size > 1)} {shown}{rest}"


def _check(data: np.ndarray, grid: Grid, recipe: Recipe) -> None:
    if recipe.is_named("planewave") and not has_time_axis(data):
        raise ValueError("frame='planewave' needs real traces of at least 8 samples; use another frame for this data")
    if not recipe.is_named("auto", "planewave", "linear") and not grid.is_even:
        raise ValueError("this frame needs evenly spaced positions; use frame 'auto', 'planewave' or 'linear'")


def _without(grid: Grid, traces: np.ndarray) -> Grid:
    """Return `grid` with these `traces` dead, if enough would be left."""
    return grid.with_live(grid.live & ~traces) if np.sum(grid.live & ~traces) >= FEWEST_LIVE else grid


def _blanked(data: np.ndarray, grid: Grid) -> np.ndarray:
    return np.where(grid.live.reshape(grid.live.shape + (1,) * (data.ndim - grid.live.ndim)), data, 0)


def _mend(data: np.ndarray, holes: np.ndarray, grid: Grid, usable: Grid, recipe: Recipe) -> None:
    """Predict the `holes` of live traces, in place, from the other traces, unless most of those have some too."""
    holed = holes.sum(axis=-1) > 0
    others = _without(usable, holed)
    if 2 * holed.sum() > grid.live.sum() or np.any(others.live & holed):
        return
    filled, is_reached = fill_patches(_blanked(data, others), others, holed, replace(recipe, denoise=False, show=False))
    np.copyto(data, filled.data, where=holes & is_reached[..., None])


def _doubts(data: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe, score: float | None) -> list[str]:
    notes = []
    beats_aliasing = has_time_axis(data) and recipe.is_named("auto", "planewave")
    if grid.is_decimated and not beats_aliasing:
        remedy = "use frame 'auto'" if has_time_axis(data) else "interpolate the traces in time instead"
        notes.append(f"the live traces are regularly decimated, so steep dips stay aliased; {remedy}")
    distance = nearest_live(grid)[0].reshape(wanted.shape).max(where=wanted & np.isinf(grid.gap_widths()), initial=0)
    if distance > _FAR_OUTSIDE:
        notes.append(f"some traces lie {distance:.0f} trace spacings outside the live ones, so they are extrapolated")
    if score is not None and score < _POOR_SNR:
        notes.append(
            f"the filled traces have an estimated SNR of only {score:.1f} dB, so do not trust them; "
            "the data may be too aliased, too noisy or too sparse"
        )
    elif score is not None and score < _POOR_SNR_IF_DECIMATED and grid.is_decimated and beats_aliasing:
        notes.append(f"the data is decimated and noisy, so the estimated SNR of {score:.1f} dB may be too high")
    elif grid.live.sum() < min(_FEW_LIVE, 2 * wanted.sum()):
        notes.append(f"only {grid.live.sum()} traces are live, so the estimated SNR may be far off")
    return notes


def fill_traces(values: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe, numbers: np.ndarray) -> Outcome:
    """Fill the dead traces that are `wanted`, and the NaN of live ones. Notes call the traces by their `numbers`."""
    _check(values, grid, recipe)
    result = values.copy()
    clean = _blanked(values, grid)
    usable = grid
    notes = []
    if has_time_axis(values):
        holes = ~np.isfinite(clean)
        bridge(clean, holes)
        usable = _without(grid, holes.mean(axis=-1) > _MOST_HOLES)
        damage = find_damage(clean, usable)
        bridge(clean, damage.spikes)
        usable = _without(usable, damage.noisy)
        if (spiked := damage.spikes.any(axis=-1)).any():
            notes.append(f"spikes in {_listed(numbers[spiked])} were ignored")
        if damage.noisy.any():
            notes.append(
                f"far more noise than their neighbours: {_listed(numbers[damage.noisy])}, not used for filling"
            )
        if holes.any():
            _mend(clean, holes, grid, usable, recipe)
            result[holes] = clean[holes]
        clean = _blanked(clean, usable)

    replaced = wanted | grid.live if recipe.denoise else wanted
    filled, is_reached = fill_patches(clean, usable, replaced, recipe)
    expected = expected_energies(clean, usable)
    if (missed := replaced & ~is_reached).any():
        notes.append("some gaps are wider than a patch, and were filled linearly")
        filled.data[missed] = fill_linearly(clean, usable)[missed]
        filled.errors[missed] = UNRELATED * expected[missed]
    if has_time_axis(values):
        filled.data[muted(clean, usable)] = 0
    result[replaced] = filled.data[replaced]

    trace_snr = np.full(wanted.shape, np.nan)
    trace_snr[wanted] = list(map(decibels, expected[wanted], filled.errors[wanted]))
    score = decibels(expected[wanted].sum(), filled.errors[wanted].sum()) if wanted.any() else None
    notes += _doubts(values, usable, wanted, recipe, score)
    return Outcome(data=result, trace_snr=trace_snr, snr=score, weights=filled.weights, notes=notes)
