"""The ``interpolate`` command, in one process or on MPI ranks."""

import csv
import itertools
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from tqdm import tqdm

from proxqn.base import checks
from proxqn.base.team import Team
from proxqn.seismic.files.output import check_target, drafted, is_same_file, naming
from proxqn.seismic.files.traces import kind_of, write_traces
from proxqn.seismic.gathers import choose_recipe
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.inspection import inspect_file
from proxqn.seismic.jobs import Done, run_job
from proxqn.seismic.methods.patches import FEWEST_LIVE
from proxqn.seismic.methods.validation import decibels
from proxqn.seismic.plan import Plan

_MOST_NOTES = 50  # A large file may give one for each gather.
_MOST_PLOTTED = 256  # traces of a file with nothing to fill
_REASONS = {
    "outside": "outside the survey (--extrapolate fills them)",
    "too_wide": "in gaps wider than --max-gap",
    "too_few": "with too few live traces around them",
    "silent": "for which the live traces foretell nothing but zeros",
    "unplaced": "whose headers are blank",
}


def _team() -> Team:
    """Return the processes that share the work: the ranks under mpiexec, and otherwise this one."""
    if all(int(os.environ.get(name, 1)) == 1 for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")):
        return Team()
    try:
        from proxqn.mpi.team import Ranks
    except ImportError as error:
        raise ValueError("running under mpiexec needs the mpi extra of proxqn") from error
    return Ranks()


def _check(options: Namespace) -> None:
    source, target = Path(options.input), Path(options.output)
    named = {"IN": source, "OUT": target, "--report": options.report, "--plot": options.plot}
    paths = {label: Path(path) for label, path in named.items() if path is not None}
    for (first, one), (second, other) in itertools.combinations(paths.items(), 2):
        if is_same_file(one, other):
            raise ValueError(f"{second} is the same file as {first}; choose another name")
    for label in paths.keys() & {"OUT", "--report"}:
        check_target(paths[label], label)
    if os.path.lexists(target) and not options.force:
        raise ValueError(f"OUT, {target}, exists; pass --force to replace it")
    if kind_of(source) != kind_of(target):
        raise ValueError("OUT keeps the format of IN; give it the same extension")
    if options.plot:
        from proxqn import plot

        plot.check_path(options.plot)
    if not 0 <= options.test_fraction < 1:
        raise ValueError(f"--test-fraction must be at least 0 and below 1, got {options.test_fraction}")
    checks.count(options.upsample, "--upsample", least=1)
    checks.count(options.max_gap or 0, "--max-gap")


class _Writer:
    """Puts the jobs' results into drafts of OUT and of the report, which `files` completes or removes."""

    def __init__(self, plan: Plan, options: Namespace, files: ExitStack):
        self.plan = plan
        self.options = options
        self.filled = 0
        self.mended = 0
        self.hidden_energy = 0.0
        self.hidden_error = 0.0
        self.panels: dict[str, np.ndarray] | None = None
        self._notes: set[str] = set()
        source = plan.contents.source
        growth = plan.growth()
        self._report = None
        if options.report:
            draft = files.enter_context(drafted(Path(options.report)))
            self._report = csv.writer(files.enter_context(draft.open("w", newline="", encoding="utf-8")))
            self._report.writerow(["trace", "gather", "position", "snr_db"])
        draft = files.enter_context(drafted(Path(options.output), source.path.stat().st_mode))
        self._out = files.enter_context(draft.open("r+b"))
        self._layout = source.copy_to(self._out, growth)

    def note(self, text: str) -> None:
        if text not in self._notes and len(self._notes) <= _MOST_NOTES:
            self._notes.add(text)
            text = text if len(self._notes) <= _MOST_NOTES else "more warnings follow, and are not shown"
            tqdm.write(f"proxqn: warning: {text}", file=sys.stderr)

    def take(self, done: Done) -> None:
        is_written = write_traces(self._out, self._layout, done.filled, done.samples, done.code)
        write_traces(self._out, self._layout, done.mended, done.mended_samples, None)
        if self._report is not None:
            rows = itertools.compress(zip(done.filled, done.positions, done.snr, strict=True), is_written)
            with naming(self.options.report):
                for trace, position, snr in rows:
                    self._report.writerow([trace, done.name, " ".join(f"{at:.10g}" for at in position), f"{snr:.1f}"])
        for note in done.notes:
            self.note(f"{done.name}: {note}")
        if done.live < FEWEST_LIVE:
            across = self.plan.found.key_across
            remedy = f"{across} fills it from the other shots" if across else "--key may give larger gathers"
            self.note(f"{done.name}: only {done.live} traces are live, so it is passed through; {remedy}")
        self.filled += int(is_written.sum())
        self.plan.left["silent"] += int(np.sum(~is_written))
        self.mended += done.mended.size
        self.plan.left["too_few"] += done.skipped
        self.hidden_energy += done.hidden_energy
        self.hidden_error += done.hidden_error
        self.panels = self.panels or done.panels

    def draw(self) -> None:
        from proxqn import plot

        source = self.plan.contents.source
        panels = self.panels or {"input": source.samples(source.records(np.arange(min(source.count, _MOST_PLOTTED))))}
        with naming(self.options.plot):
            plot.save(plot.gathers(panels), self.options.plot)

    def summary(self) -> Iterator[str]:
        plan, target = self.plan, self.options.output
        yield from plan.found.notes
        if plan.found.absent and not plan.added:
            yield f"{counted(plan.found.absent, 'trace')} absent from IN; --insert adds them"
        for reason, text in _REASONS.items():
            if plan.left[reason]:
                yield f"left {counted(plan.left[reason], 'trace')} dead {text}"
        deeds = [f"added {counted(plan.added, 'trace')}"] * bool(plan.added)
        deeds += [f"filled {counted(self.filled, 'trace')}"] * bool(self.filled)
        deeds += [f"filled the NaN of {counted(self.mended, 'trace')}"] * bool(self.mended)
        if deeds:
            yield f"{'; '.join(deeds)}; wrote {target}"
        else:
            nothing = "no trace was filled" if plan.left.total() or plan.found.absent else "no dead traces"
            yield f"{nothing}; copied IN to {target}"
        if self.hidden_energy:
            yield f"SNR on the removed traces: {decibels(self.hidden_energy, self.hidden_error):.2f} dB"


def interpolate_file(options: Namespace) -> None:
    """Run ``proxqn interpolate``. The leader reads the geometry and writes; all processes take jobs in turn."""
    team = _team()
    writer = None
    with ExitStack() as files:
        with team.together():
            recipe = choose_recipe(options.frame, workers=1 if team.distributed else None)
            if team.leader:
                _check(options)
                plan = Plan(inspect_file(options, options.dead), options)
                print(f"geometry: {plan.found.description}", flush=True)
                shared = plan.contents.source, plan.contents.calibration()
                writer = _Writer(plan, options, files)
                for note in plan.contents.notes:
                    writer.note(note)
        source, calibration = team.broadcast(shared if writer else None)
        jobs = iter(tqdm(plan.jobs(), unit=" pieces", disable=None, leave=False) if writer else ())
        wants_panels = bool(options.plot)
        while True:
            with team.together():
                batch = list(itertools.islice(jobs, team.size))
            batch = team.broadcast(batch)
            if not batch:
                break
            with team.together():
                mine = batch[team.rank : team.rank + 1]
                done = [run_job(job, source, calibration, recipe, with_panels=wants_panels) for job in mine]
            wants_panels = wants_panels and not any(item.panels for item in done)
            collected = team.collect(done)
            with team.together():
                for item in itertools.chain.from_iterable(collected):
                    if writer:
                        writer.take(item)
        if writer and options.plot:
            writer.draw()
    if writer:
        print(*writer.summary(), sep="\n")
