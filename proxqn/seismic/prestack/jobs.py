"""One piece of the grid of a prestack survey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from proxqn.seismic.calibration import shifted
from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.binning import Binned, bin_traces
from proxqn.seismic.methods.moveout import has_moveout
from proxqn.seismic.methods.pilots import Pilot
from proxqn.seismic.methods.pipeline import Task
from proxqn.seismic.methods.validation import energy
from proxqn.seismic.pieces import FEWEST_LIVE
from proxqn.seismic.prestack.binning import Placed
from proxqn.seismic.scatter import Scatter
from proxqn.seismic.threads import Maps
from proxqn.seismic.work import Done, Reader

_NAME = "survey"
_MOVEOUT = "the events come later with offset, so the data seems not to be corrected for moveout; apply NMO first"


@dataclass(frozen=True, eq=False, kw_only=True)
class PrestackJob:
    """Arrays over the bins of the piece."""

    axes: tuple[np.ndarray, ...]  # line numbers and offsets
    placed: Placed
    model: int  # the trace of IN whose delay and gain all of OUT has
    code: int
    slots: np.ndarray  # the number of each bin in OUT
    fill: np.ndarray
    hidden: np.ndarray  # bins that a second run withholds, to be scored

    def _binned(self, reader: Reader) -> Binned:
        placed, calibration = self.placed[np.argsort(self.placed.traces)], reader.calibration
        traces = reader.samples(placed.traces)
        gains = calibration.gains[placed.traces] / calibration.gains[self.model]
        traces = traces * gains[:, None].astype(traces.dtype)
        delays = calibration.delays[placed.traces] - calibration.delays[self.model]
        traces = shifted(traces, delays, traces.shape[1]) if delays.any() else traces
        scatter = Scatter(traces, placed.bins, placed.shifts.astype(float))
        return bin_traces(scatter, Grid.even(self.fill).axes, placed.traces)

    def study(self, reader: Reader, known: list[Pilot], each: Callable) -> None:
        if self.placed.traces.size >= FEWEST_LIVE:
            binned = self._binned(reader)
            task = Task(binned.data, binned.grid, self.fill & ~binned.is_exact, reader.recipe)
            task.study(task.whole, known, each)

    def _test(self, binned: Binned, reader: Reader, known: Sequence[Pilot], maps: Maps) -> tuple[float, float]:
        """Return the energy of the hidden traces, and that of their errors where they were recorded."""
        hidden = self.hidden & binned.grid.live
        grid = binned.grid.with_live(binned.grid.live & ~hidden)
        if not hidden.any() or grid.live.sum() < FEWEST_LIVE:
            return 0.0, 0.0
        task = Task(binned.data, grid, hidden, replace(reader.recipe, as_recorded=True))
        truth, predictions = binned.data[hidden], task.fill([task.whole], known, maps).data[hidden]
        return energy(truth), energy(truth - predictions)

    def run(self, reader: Reader, known: Sequence[Pilot], maps: Maps, *, with_panels: bool = False) -> Done:
        size = int(self.fill.sum())
        binned = self._binned(reader) if self.placed.traces.size >= FEWEST_LIVE else None
        if binned is None or binned.grid.live.sum() < FEWEST_LIVE:
            return Done(name=_NAME, code=self.code, size=size, live=0, skipped=size)
        task = Task(binned.data, binned.grid, self.fill & ~binned.is_exact, reader.recipe)
        outcome = task.fill([task.whole], known, maps)
        ends = (
            f"{axis[lines.min()]} to {axis[lines.max()]}"
            for axis, lines in zip(self.axes[:2], np.nonzero(self.fill), strict=False)
        )
        where = "inlines {}, crosslines {}".format(*ends)
        notes = binned.notes + [f"{where}: {note}" for note in outcome.notes]
        if has_moveout(binned.data, binned.grid, {2: self.axes[2], 3: self.axes[3]}):
            notes.append(_MOVEOUT)
        hidden_energy, hidden_error = self._test(binned, reader, known, maps)
        return Done(
            name=_NAME,
            code=self.code,
            size=size,
            live=int(binned.grid.live.sum()),
            notes=notes,
            filled=self.slots[self.fill],
            samples=outcome.data[self.fill],
            positions=np.column_stack([axis[at] for axis, at in zip(self.axes, np.nonzero(self.fill), strict=True)]),
            snr=outcome.trace_snr[self.fill],
            hidden_energy=hidden_energy,
            hidden_error=hidden_error,
        )
