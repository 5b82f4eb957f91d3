"""What the commands that fill a file have in common: a list of jobs, which read traces and give results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np

from proxqn.base.noise import generator
from proxqn.seismic.calibration import Calibration
from proxqn.seismic.files.layout import Layout
from proxqn.seismic.files.nulls import without_nulls
from proxqn.seismic.files.traces import TraceFile
from proxqn.seismic.inspection import Contents
from proxqn.seismic.journal import Totals
from proxqn.seismic.methods.pilots import Pilot
from proxqn.seismic.methods.recipe import Recipe
from proxqn.seismic.threads import Maps


def hide(live: np.ndarray, fraction: float) -> np.ndarray:
    """Mark a repeatable random share of the live traces."""
    hidden = np.zeros(live.shape, bool)
    if fraction:
        places = np.flatnonzero(live)
        hidden.flat[generator().permutation(places)[round((1 - fraction) * places.size) :]] = True
    return hidden


class Reader(NamedTuple):
    """What every job needs. Each MPI rank gets a copy."""

    source: TraceFile
    calibration: Calibration
    recipe: Recipe

    def samples(self, traces: np.ndarray) -> np.ndarray:
        return without_nulls(self.source.samples(self.source.records(traces)), self.calibration.nulls)


class Panels(NamedTuple):
    """What ``--plot`` shows of a gather."""

    images: dict[str, np.ndarray]
    positions: np.ndarray  # of their traces
    trace: int  # of IN, whose times they have


@dataclass(kw_only=True)
class Done:
    """What a job gives. The traces are numbered as in OUT."""

    name: str
    code: int  # of the component
    size: int  # as the job's
    live: int  # traces that it could learn from
    notes: list[str] = field(default_factory=list)
    skipped: int = 0  # traces that had too few live ones around them
    filled: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    samples: np.ndarray = field(default_factory=lambda: np.empty(0))
    positions: np.ndarray = field(default_factory=lambda: np.empty(0))
    snr: np.ndarray = field(default_factory=lambda: np.empty(0))
    mended: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    mended_samples: np.ndarray = field(default_factory=lambda: np.empty(0))
    recorded: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # numbered as in IN
    residuals: np.ndarray = field(default_factory=lambda: np.empty(0))
    expected_energy: float = 0.0  # of the filled traces
    expected_error: float = 0.0
    hidden_energy: float = 0.0
    hidden_error: float = 0.0
    panels: Panels | None = None


class Work(Protocol):
    """A job."""

    @property
    def size(self) -> int:
        """The traces that it works on."""

    def study(self, reader: Reader, known: list[Pilot], each: Callable) -> None:
        """Add to `known` the choices of methods that this job's traces call for."""

    def run(self, reader: Reader, known: Sequence[Pilot], maps: Maps, *, with_panels: bool = False) -> Done:
        """Read the job's traces and fill them."""


class Workload(Protocol):
    """What a command is to do. Only the leading process has it."""

    contents: Contents
    description: str  # of the geometry
    notes: list[str]  # warnings
    checksum: int  # of all files that it reads
    sizes: list[int]  # the traces that each job works on

    def jobs(self) -> Iterator[Work]:
        """Yield the same jobs in the same order, each time."""

    def begin(self, out: BinaryIO) -> Layout:
        """Write OUT as it is before any trace is filled, and return its layout."""

    def layout(self) -> Layout:
        """Return the layout of OUT."""

    def review(self, done: Done) -> Iterator[str]:
        """Keep what the picture needs of a result, and yield its warnings."""

    def picture(self, out: TraceFile, residual: TraceFile | None) -> Any:
        """Draw what ``--plot`` shows, and return its axes."""

    def summary(self, totals: Totals, target: str) -> Iterator[str]:
        """Yield the lines that say what was done."""
