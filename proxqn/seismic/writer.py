"""Putting the results of the jobs into drafts of OUT, of the report and of the residual."""

import csv
import io
import itertools
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import numpy as np

from proxqn.seismic.files.output import Draft, naming
from proxqn.seismic.files.traces import TraceFile, write_traces
from proxqn.seismic.journal import Journal, Totals
from proxqn.seismic.methods.validation import decibels
from proxqn.seismic.progress import tell
from proxqn.seismic.work import Done, Workload

_BETWEEN_CHECKPOINTS = 2.0  # seconds, at least. Each waits for the disk.
_MOST_NOTES = 50  # A large file may give one for each gather.


class Writer:
    def __init__(self, plan: Workload, options: Namespace):
        self.plan = plan
        self.options = options
        self.totals = Totals()
        self._notes: set[str] = set()
        self._report: Draft | None = None
        self._residual: Draft | None = None
        self._residual_layout = plan.contents.source.layout_of_copy(None)

    @contextmanager
    def drafting(self) -> Iterator[None]:
        """Complete the files if the block ends well. If it is stopped, keep what a later run can go on from."""
        contents, options = self.plan.contents, self.options
        self._out = Draft(Path(options.output), contents.source.path.stat().st_mode)
        self._journal = Journal(self._out.path, options, self.plan.checksum)
        try:
            self._report = Draft(Path(options.report)) if options.report else None
            self._residual = Draft(Path(options.residual)) if options.residual else None
            if options.resume and self._journal.path.exists():
                self._resume()
            else:
                self._start()
            yield
            self._checkpoint()
            for draft in self._drafts:
                draft.complete()
            self._journal.discard()
        except BaseException as error:
            if self.totals.out_bytes and isinstance(error, ValueError | TypeError):  # It would only fail again.
                self._journal.discard()
            is_resumable = self._journal.path.exists()
            for draft in self._drafts:
                draft.close()
                if not is_resumable or not (draft.path.exists() and draft.path.stat().st_size):
                    draft.discard()
            if is_resumable and not isinstance(error, ValueError):
                tell(f"left the draft {self._out.path}; the same command with --resume goes on from there")
            raise

    @property
    def _drafts(self) -> list[Draft]:
        return [draft for draft in (self._report, self._residual, self._out) if draft]

    def _start(self) -> None:
        if self._journal.path.exists():
            self.note(f"starting afresh, as --resume was not given; the draft {self._out.path} is replaced")
        self._journal.discard()
        for draft in self._drafts:
            draft.file.truncate(0)
        with naming(self._out.target):
            self._layout = self.plan.begin(self._out.file)
        if self._residual:
            with naming(self._residual.target):
                self.plan.contents.source.copy_headers_to(self._residual.file)
        self._add_to_report([["trace", "gather", "position", "snr_db"]])
        self._checkpoint()

    def _resume(self) -> None:
        totals = self._journal.read()
        if self._out.sync() != totals.out_bytes or (self._report and self._report.sync() < totals.report_bytes):
            raise self._journal.refusal("or its report is no longer whole")
        if self._residual and self._residual.sync() != totals.residual_bytes:
            raise self._journal.refusal("has a residual that is no longer whole")
        self.totals = totals
        if self._report:  # Later rows belong to jobs that will run again.
            self._report.file.seek(self._report.file.truncate(self.totals.report_bytes))
        self._layout = self.plan.layout()
        self._last_checkpoint = monotonic()

    def _checkpoint(self) -> None:
        self.totals.out_bytes = self._out.sync()
        self.totals.report_bytes = self._report.sync() if self._report else 0
        self.totals.residual_bytes = self._residual.sync() if self._residual else 0
        self._journal.write(self.totals)
        self._last_checkpoint = monotonic()

    def _add_to_report(self, rows: Iterable[list]) -> None:
        if self._report:
            text = io.StringIO()
            csv.writer(text).writerows(rows)
            with naming(self._report.target):
                self._report.file.write(text.getvalue().encode())

    def note(self, text: str) -> None:
        if text not in self._notes and len(self._notes) <= _MOST_NOTES:
            self._notes.add(text)
            tell("warning: " + (text if len(self._notes) <= _MOST_NOTES else "more warnings follow, and are not shown"))

    def take(self, done: Done) -> None:
        """Write the result of the next job. Doing so twice, after a stop, leaves the same bytes."""
        with naming(self._out.target):
            is_written = write_traces(self._out.file, self._layout, done.filled, done.samples, done.code)
            write_traces(self._out.file, self._layout, done.mended, done.mended_samples, None)
        if self._residual:
            with naming(self._residual.target):
                write_traces(self._residual.file, self._residual_layout, done.recorded, done.residuals, None)
        self._add_to_report(
            [trace, done.name, " ".join(f"{at:.10g}" for at in position), f"{snr:.1f}"]
            for trace, position, snr in itertools.compress(
                zip(done.filled, done.positions, done.snr, strict=True), is_written
            )
        )
        for note in self.plan.review(done):
            self.note(note)
        totals = self.totals
        totals.jobs += 1
        totals.filled += int(is_written.sum())
        totals.silent += int(np.sum(~is_written))
        totals.mended += done.mended.size
        totals.too_few += done.skipped
        totals.expected_energy += done.expected_energy
        totals.expected_error += done.expected_error
        totals.hidden_energy += done.hidden_energy
        totals.hidden_error += done.hidden_error
        if monotonic() - self._last_checkpoint >= _BETWEEN_CHECKPOINTS:
            self._checkpoint()

    def draw(self) -> None:
        from proxqn import plot

        for draft in self._drafts:
            draft.sync()
        residual = TraceFile(self._residual.path, self._residual_layout) if self._residual else None
        with naming(self.options.plot):
            plot.save(self.plan.picture(TraceFile(self._out.path, self._layout), residual), self.options.plot)

    def summary(self) -> Iterator[str]:
        yield from self.plan.summary(self.totals, self.options.output)
        if self.totals.hidden_energy:
            yield f"SNR on the removed traces: {decibels(self.totals.hidden_energy, self.totals.hidden_error):.2f} dB"
