"""Filling a file piece by piece. A job is a gather, or a patch of a cube or of a long line.

A patch reads a margin around the traces that it fills. So patches share nothing, memory does not grow with
the file, and the result does not depend on who runs which.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft, ndimage

from proxqn.seismic.calibration import Calibration
from proxqn.seismic.files.nulls import without_nulls
from proxqn.seismic.files.traces import TraceFile
from proxqn.seismic.geometry.gather import Gather
from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.blend import Recipe
from proxqn.seismic.methods.patches import FEWEST_LIVE, LARGEST
from proxqn.seismic.methods.pipeline import fill_traces

# By the number of axes, in the file's own traces: what a job fills, and the least and the most that it reads around.
_CORE = {1: 1024, 2: 36}
_MARGIN = {1: 32, 2: 6}
_WIDEST_MARGIN = {1: 2048, 2: 96}
_WHOLE_SAMPLE = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """Arrays over the places of one piece of a gather."""

    gather: Gather
    slots: np.ndarray  # the number of each place in OUT
    live: np.ndarray  # the traces to learn from
    fill: np.ndarray
    hidden: np.ndarray  # live traces that are withheld, to be scored
    holed: np.ndarray  # live traces whose NaN are to be filled

    @property
    def to_do(self) -> np.ndarray:
        return self.fill | self.hidden | self.holed

    @property
    def size(self) -> int:
        return int(self.to_do.sum())

    def _margin_around(self, core: tuple[slice, ...], density: int) -> tuple[slice, ...]:
        """Widen `core` until its traces lie between live ones, as far as a wider margin helps with that."""
        axes = self.live.ndim
        best, fewest_outside = core, np.inf
        margin = _MARGIN[axes] * density
        while margin <= _WIDEST_MARGIN[axes] * density and fewest_outside:
            region = tuple(slice(max(part.start - margin, 0), part.stop + margin) for part in core)
            inner = tuple(slice(c.start - r.start, c.stop - r.start) for c, r in zip(core, region, strict=True))
            live = self.live[region]
            outside = np.isinf(Grid.even(live).gap_widths()[inner][self.to_do[core]]).sum()
            if live.sum() >= FEWEST_LIVE and outside < fewest_outside:
                best, fewest_outside = region, outside
            margin *= 2
        return best

    def pieces(self, density: int) -> Iterator["Job"]:
        """Yield jobs of bounded size that together do this one's work."""
        axes, to_do = self.live.ndim, self.to_do
        longest = (_CORE[axes] + 2 * _MARGIN[axes]) * density
        cuts = [
            np.linspace(0, size, 2 if size <= longest else 1 - size // -(_CORE[axes] * density)).round().astype(int)
            for size in self.live.shape
        ]
        for core in itertools.product(*[itertools.starmap(slice, itertools.pairwise(edges)) for edges in cuts]):
            if not to_do[core].any():
                continue
            region = core if to_do[core].shape == to_do.shape else self._margin_around(core, density)
            is_own = np.zeros(self.live[region].shape, bool)
            is_own[tuple(slice(c.start - r.start, c.stop - r.start) for c, r in zip(core, region, strict=True))] = True
            coordinates = tuple(axis[part] for axis, part in zip(self.gather.axes, region, strict=True))
            yield Job(
                gather=replace(self.gather, axes=coordinates, traces=self.gather.traces[region]),
                slots=self.slots[region],
                live=self.live[region],
                fill=self.fill[region] & is_own,
                hidden=self.hidden[region] & is_own,
                holed=self.holed[region] & is_own,
            )


@dataclass(kw_only=True)
class Done:
    """What a job gives. The traces are numbered as in OUT."""

    name: str
    code: int  # of the component
    notes: list[str]
    live: int  # traces that it could learn from
    skipped: int = 0  # traces that had too few live ones around them
    filled: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    samples: np.ndarray = field(default_factory=lambda: np.empty(0))
    positions: np.ndarray = field(default_factory=lambda: np.empty(0))
    snr: np.ndarray = field(default_factory=lambda: np.empty(0))
    mended: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    mended_samples: np.ndarray = field(default_factory=lambda: np.empty(0))
    hidden_energy: float = 0.0
    hidden_error: float = 0.0
    panels: dict[str, np.ndarray] | None = None


def _shifted(traces: np.ndarray, shifts: np.ndarray, length: int) -> np.ndarray:
    """Return the traces, each later by its number of samples in `shifts`, cut or padded to `length`."""
    whole = np.rint(shifts).astype(int)
    times = np.arange(length) - whole[..., None]
    is_recorded = (times >= 0) & (times < traces.shape[-1])
    moved = np.where(is_recorded, np.take_along_axis(traces, times.clip(0, traces.shape[-1] - 1), -1), 0)
    between = abs(shifts - whole) > _WHOLE_SAMPLE
    if between.any():
        size = fft.next_fast_len(2 * length, real=True)
        turns = np.exp(-2j * np.pi * np.outer((shifts - whole)[between], fft.rfftfreq(size)))
        exact = fft.irfft(fft.rfft(np.nan_to_num(moved[between], posinf=0, neginf=0), size) * turns, size)
        # Mutes and NaN stay where they are.
        is_sound = np.isfinite(moved[between]) & (moved[between] != 0)
        moved[between] = np.where(is_sound, exact[:, :length], moved[between])
    return moved


def _header_sources(job: Job) -> np.ndarray:
    """Return the trace whose header each place has. A new trace has that of the nearest."""
    nearest = ndimage.distance_transform_edt(~job.gather.is_present, return_distances=False, return_indices=True)
    return job.gather.traces[tuple(nearest)]


def run_job(
    job: Job, source: TraceFile, calibration: Calibration, recipe: Recipe, *, with_panels: bool = False
) -> Done:
    """Read the job's traces and fill them."""
    gather = job.gather
    if job.live.sum() < FEWEST_LIVE:
        return Done(name=gather.name, code=gather.code, notes=[], live=int(job.live.sum()), skipped=int(job.fill.sum()))
    recorded = job.live | job.hidden
    samples = without_nulls(source.samples(source.records(gather.traces[recorded])), calibration.nulls)
    data = np.zeros((*recorded.shape, samples.shape[1]), samples.dtype)
    data[recorded] = samples
    del samples

    sources = _header_sources(job)
    shifts = calibration.delays[sources] - calibration.delays[sources].min()
    gains = calibration.gains[sources][..., None].astype(data.real.dtype)
    length = data.shape[-1]
    aligned = data * gains if np.any(gains != 1) else data
    aligned = _shifted(aligned, shifts, length + int(np.ceil(shifts.max()))) if shifts.any() else aligned
    if data.ndim == 3:  # The margin was chosen to bridge the gaps, so it must not be cut off again.
        recipe = replace(recipe, patch=(*data.shape[:2], LARGEST[3][-1]))
    outcome = fill_traces(aligned, Grid(gather.axes, job.live), job.fill | job.hidden, recipe, gather.traces)
    filled = _shifted(outcome.data, -shifts, length) if shifts.any() else outcome.data
    filled /= gains

    truth = np.where(np.isfinite(data), data, filled)
    panels = {"input": np.where(job.live[..., None], truth, 0), "interpolated": filled} if with_panels else None
    if panels and job.hidden.any():
        panels["error"] = np.where(job.hidden[..., None], truth - filled, 0)
    return Done(
        name=gather.name,
        code=gather.code,
        notes=outcome.notes,
        live=int(job.live.sum()),
        filled=job.slots[job.fill],
        samples=filled[job.fill],
        positions=np.column_stack([axis[index] for axis, index in zip(gather.axes, np.nonzero(job.fill), strict=True)]),
        snr=outcome.trace_snr[job.fill],
        mended=job.slots[job.holed],
        mended_samples=truth[job.holed],
        hidden_energy=float(np.sum(abs(truth[job.hidden]) ** 2, dtype=float)),
        hidden_error=float(np.sum(abs(truth[job.hidden] - filled[job.hidden]) ** 2, dtype=float)),
        panels=panels,
    )
