"""Filling a file piece by piece. A job is a gather, or a piece of a cube or of a long line.

Jobs share nothing, so memory does not grow with the file, and the result does not depend on who runs which.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from proxqn.seismic.calibration import shifted
from proxqn.seismic.gathers import DEFAULT_LAM
from proxqn.seismic.geometry.gather import Gather
from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.pilots import Pilot
from proxqn.seismic.methods.pipeline import Task
from proxqn.seismic.methods.validation import energy
from proxqn.seismic.pieces import FEWEST_LIVE, cut
from proxqn.seismic.threads import Maps
from proxqn.seismic.work import Done, Panels, Reader


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """Arrays over the places of one piece of a gather."""

    gather: Gather
    slots: np.ndarray  # the number of each place in OUT
    live: np.ndarray  # the traces to learn from
    fill: np.ndarray
    hidden: np.ndarray  # live traces that are withheld, to be scored
    holed: np.ndarray  # live traces whose NaN are to be filled
    modelled: np.ndarray  # live traces that are to be denoised, or to give their residual

    @property
    def to_do(self) -> np.ndarray:
        return self.fill | self.hidden | self.holed | self.modelled

    @property
    def size(self) -> int:
        return int(self.to_do.sum())

    def pieces(self) -> Iterator["Job"]:
        """Yield jobs of bounded size that together do this one's work."""
        for piece in cut(self.live, self.to_do, self.live.ndim):
            region, is_own = piece.region, piece.is_own
            coordinates = tuple(axis[part] for axis, part in zip(self.gather.axes, region, strict=True))
            yield Job(
                gather=replace(self.gather, axes=coordinates, traces=self.gather.traces[region]),
                slots=self.slots[region],
                live=self.live[region],
                fill=self.fill[region] & is_own,
                hidden=self.hidden[region] & is_own,
                holed=self.holed[region] & is_own,
                modelled=self.modelled[region] & is_own,
            )

    def study(self, reader: Reader, known: list[Pilot], each: Callable) -> None:
        if self.live.sum() >= FEWEST_LIVE:
            task = _Loaded(self, reader).task
            task.study(task.whole, known, each)

    def run(self, reader: Reader, known: Sequence[Pilot], maps: Maps, *, with_panels: bool = False) -> Done:
        gather, live = self.gather, int(self.live.sum())
        if live < FEWEST_LIVE:
            return Done(name=gather.name, code=gather.code, size=self.size, live=live, skipped=int(self.fill.sum()))
        loaded = _Loaded(self, reader)
        outcome = loaded.task.fill([loaded.task.whole], known, maps)
        filled = loaded.as_recorded(outcome.data)

        def truth(traces: np.ndarray) -> np.ndarray:
            return np.where(np.isfinite(loaded.data[traces]), loaded.data[traces], filled[traces])

        models, notes = filled, outcome.notes
        if self.modelled.any() and not reader.recipe.denoise:
            second = loaded.denoising.fill([loaded.task.whole], known, maps)
            models, notes = loaded.as_recorded(second.data), list(dict.fromkeys(notes + second.notes))
        residuals = np.nan_to_num(loaded.data[self.modelled] - models[self.modelled], posinf=0, neginf=0)
        mended = self.modelled if reader.recipe.denoise else self.holed

        panels = None
        if with_panels:
            images = {"input": np.zeros_like(filled), "interpolated": filled}
            images["input"][self.live] = truth(self.live)
            if self.hidden.any():
                images["error"] = np.zeros_like(filled)
                images["error"][self.hidden] = truth(self.hidden) - filled[self.hidden]
            if self.modelled.any():
                images["residual"] = np.zeros_like(filled)
                images["residual"][self.modelled] = residuals
            panels = Panels(images, gather.axes[-1], int(gather.traces[self.live][0]))
        places = [axis[index] for axis, index in zip(gather.axes, np.nonzero(self.fill), strict=True)]
        return Done(
            name=gather.name,
            code=gather.code,
            size=self.size,
            notes=[f"{gather.name}: {note}" for note in notes],
            live=live,
            filled=self.slots[self.fill],
            samples=filled[self.fill],
            positions=np.column_stack(places),
            snr=outcome.trace_snr[self.fill],
            mended=self.slots[mended],
            mended_samples=filled[mended] if reader.recipe.denoise else truth(mended),
            recorded=gather.traces[self.modelled],
            residuals=residuals,
            hidden_energy=energy(truth(self.hidden)),
            hidden_error=energy(truth(self.hidden) - filled[self.hidden]),
            panels=panels,
        )


class _Loaded:
    """A job's traces as they were recorded, and its task, for which they are aligned in time and scaled alike."""

    def __init__(self, job: Job, reader: Reader):
        gather, recorded = job.gather, job.live | job.hidden
        samples = reader.samples(gather.traces[recorded])
        self.data = np.zeros((*recorded.shape, samples.shape[1]), samples.dtype)
        self.data[recorded] = samples

        sources = gather.traces[gather.nearest_present()]  # A new trace has the header of the nearest.
        self._shifts = reader.calibration.delays[sources] - reader.calibration.delays[sources].min()
        self._gains = reader.calibration.gains[sources][..., None].astype(samples.real.dtype)
        aligned = self.data * self._gains if np.any(self._gains != 1) else self.data
        if self._shifts.any():
            aligned = shifted(aligned, self._shifts, samples.shape[1] + int(np.ceil(self._shifts.max())))
        grid, denoise = Grid(gather.axes, job.live), replace(reader.recipe, denoise=True, lam=DEFAULT_LAM[True])
        self.task = Task(aligned, grid, job.fill | job.hidden, reader.recipe, gather.traces)
        self.denoising = Task(aligned, grid, np.zeros_like(job.live), denoise, gather.traces)

    def as_recorded(self, aligned: np.ndarray) -> np.ndarray:
        traces = shifted(aligned, -self._shifts, self.data.shape[-1]) if self._shifts.any() else aligned
        return traces / self._gains if np.any(self._gains != 1) else traces
