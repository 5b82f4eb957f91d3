"""The warnings that go with filled traces."""

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.damage import Fault
from proxqn.seismic.methods.linear import nearest_live
from proxqn.seismic.methods.recipe import Recipe, has_time_axis

_POOR_SNR = 2.0  # dB
_POOR_SNR_IF_DECIMATED = 6.0  # dB. Under it, an event cannot always be told from its alias.
FAR_OUTSIDE = 3.0  # times the spacing of the live traces
_FEW_LIVE = 10  # So few traces cannot show how much they differ from as many dead ones.
_MOST_NAMED = 8  # traces in one warning
_FAULTS = {
    Fault.NAN: "too many NaN",
    Fault.NOISE: "far more noise than their neighbours",
    Fault.BIAS: "a constant bias",
    Fault.HUM: "hum at one frequency",
    Fault.CLIPPING: "clipped peaks",
    Fault.POLARITY: "reversed polarity",
    Fault.DELAY: "a delay that their neighbours lack",
}


def listed(numbers: np.ndarray) -> str:
    shown = ", ".join(map(str, np.sort(numbers)[:_MOST_NAMED]))
    rest = f" and {numbers.size - _MOST_NAMED} more" if numbers.size > _MOST_NAMED else ""
    return f"trace{'s' * (numbers.size > 1)} {shown}{rest}"


def damage_notes(faults: np.ndarray, numbers: np.ndarray) -> list[str]:
    """Name the traces that have `faults`, by their `numbers`."""
    notes = [f"spikes in {listed(numbers[faults == Fault.SPIKES])} were ignored"] if Fault.SPIKES in faults else []
    for fault, text in _FAULTS.items():
        if fault in faults:
            notes.append(f"{text}: {listed(np.unique(numbers[faults == fault]))}, not used for filling")
    return notes


def residual_notes(is_coherent: np.ndarray, remedy: str) -> list[str]:
    """Say at which samples the residual holds events."""
    if not is_coherent.any():
        return []
    first, last = np.flatnonzero(is_coherent)[[0, -1]]
    return [
        f"the residual holds coherent events between samples {first} and {last}, so they come back too weak; {remedy}"
    ]


def quality_notes(data: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe, score: float | None) -> list[str]:
    notes = []
    beats_aliasing = recipe.fills_by_plane_waves(data)
    if grid.is_decimated and not beats_aliasing:
        remedy = "use frame 'auto'" if has_time_axis(data) else "interpolate the traces in time instead"
        notes.append(f"the live traces are regularly decimated, so steep dips stay aliased; {remedy}")
    outside = wanted & np.isinf(grid.gap_widths())
    if outside.any() and (distance := nearest_live(grid)[0][outside.ravel()].max()) > FAR_OUTSIDE:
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
