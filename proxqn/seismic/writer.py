"""Putting the results of the jobs into drafts of OUT and of the report."""

import csv
import io
import itertools
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import numpy as np

from proxqn.seismic.files.output import Draft, naming
from proxqn.seismic.files.traces import write_traces
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.jobs import Done
from proxqn.seismic.journal import Journal, Totals
from proxqn.seismic.methods.patches import FEWEST_LIVE
from proxqn.seismic.methods.validation import decibels
from proxqn.seismic.plan import Plan
from proxqn.seismic.progress import tell

_BETWEEN_CHECKPOINTS = 2.0  # seconds, at least. Each waits for the disk.
_MOST_NOTES = 50  # A large file may give one for each gather.
_MOST_PLOTTED = 256  # traces of a file with nothing to fill
_REASONS = {
    "outside": "outside the survey (--extrapolate fills them)",
    "too_wide": "in gaps wider than --max-gap",
    "too_few": "with too few live traces around them",
    "silent": "for which the live traces foretell nothing but zeros",
    "unplaced": "whose headers are blank",
}


class Writer:
    def __init__(self, plan: Plan, options: Namespace):
        self.plan = plan
        self.options = options
        self.totals = Totals()
        self.panels: dict[str, np.ndarray] | None = None
        self._notes: set[str] = set()
        self._report: Draft | None = None

    @contextmanager
    def drafting(self) -> Iterator[None]:
        """Complete the files if the block ends well. If it is stopped, keep what a later run can go on from."""
        contents, options = self.plan.contents, self.options
        self._out = Draft(Path(options.output), contents.source.path.stat().st_mode)
        self._journal = Journal(self._out.path, options, contents.checksum)
        try:
            self._report = Draft(Path(options.report)) if options.report else None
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
        return [self._out] if self._report is None else [self._report, self._out]

    def _start(self) -> None:
        if self._journal.path.exists():
            self.note(f"starting afresh, as --resume was not given; the draft {self._out.path} is replaced")
        self._journal.discard()
        for draft in self._drafts:
            draft.file.truncate(0)
        source, growth = self.plan.contents.source, self.plan.growth()
        with naming(self._out.target):
            source.copy_to(self._out.file, growth)
        self._layout = source.layout_of_copy(growth)
        self._add_to_report([["trace", "gather", "position", "snr_db"]])
        self._checkpoint()

    def _resume(self) -> None:
        totals = self._journal.read()
        if self._out.sync() != totals.out_bytes or (self._report and self._report.sync() < totals.report_bytes):
            raise self._journal.refusal("or its report is no longer whole")
        self.totals = totals
        if self._report:  # Later rows belong to jobs that will run again.
            self._report.file.seek(self._report.file.truncate(self.totals.report_bytes))
        self._layout = self.plan.contents.source.layout_of_copy(self.plan.growth())
        self._last_checkpoint = monotonic()

    def _checkpoint(self) -> None:
        self.totals.out_bytes = self._out.sync()
        self.totals.report_bytes = self._report.sync() if self._report else 0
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

    def _warn_of(self, done: Done) -> None:
        for note in done.notes:
            self.note(f"{done.name}: {note}")
        if done.live < FEWEST_LIVE:
            across = self.plan.found.key_across
            remedy = f"{across} fills it from the other shots" if across else "--key may give larger gathers"
            self.note(f"{done.name}: only {done.live} traces are live, so it is passed through; {remedy}")

    def take(self, done: Done) -> None:
        """Write the result of the next job. Doing so twice, after a stop, leaves the same bytes."""
        with naming(self._out.target):
            is_written = write_traces(self._out.file, self._layout, done.filled, done.samples, done.code)
            write_traces(self._out.file, self._layout, done.mended, done.mended_samples, None)
        self._add_to_report(
            [trace, done.name, " ".join(f"{at:.10g}" for at in position), f"{snr:.1f}"]
            for trace, position, snr in itertools.compress(
                zip(done.filled, done.positions, done.snr, strict=True), is_written
            )
        )
        self._warn_of(done)
        self.panels = self.panels or done.panels
        totals = self.totals
        totals.jobs += 1
        totals.filled += int(is_written.sum())
        totals.silent += int(np.sum(~is_written))
        totals.mended += done.mended.size
        totals.too_few += done.skipped
        totals.hidden_energy += done.hidden_energy
        totals.hidden_error += done.hidden_error
        if monotonic() - self._last_checkpoint >= _BETWEEN_CHECKPOINTS:
            self._checkpoint()

    def draw(self) -> None:
        from proxqn import plot

        source = self.plan.contents.source
        panels = self.panels or {"input": source.samples(source.records(np.arange(min(source.count, _MOST_PLOTTED))))}
        with naming(self.options.plot):
            plot.save(plot.gathers(panels), self.options.plot)

    def summary(self) -> Iterator[str]:
        plan, totals, target = self.plan, self.totals, self.options.output
        left = plan.left + Counter(silent=totals.silent, too_few=totals.too_few)
        yield from plan.found.notes
        if plan.found.absent and not plan.added:
            yield f"{counted(plan.found.absent, 'trace')} absent from IN; --insert adds them"
        for reason, text in _REASONS.items():
            if left[reason]:
                yield f"left {counted(left[reason], 'trace')} dead {text}"
        deeds = [f"added {counted(plan.added, 'trace')}"] * bool(plan.added)
        deeds += [f"filled {counted(totals.filled, 'trace')}"] * bool(totals.filled)
        deeds += [f"filled the NaN of {counted(totals.mended, 'trace')}"] * bool(totals.mended)
        if deeds:
            yield f"{'; '.join(deeds)}; wrote {target}"
        else:
            nothing = "no trace was filled" if left.total() or plan.found.absent else "no dead traces"
            yield f"{nothing}; copied IN to {target}"
        if totals.hidden_energy:
            yield f"SNR on the removed traces: {decibels(totals.hidden_energy, totals.hidden_error):.2f} dB"
