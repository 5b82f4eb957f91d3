"""The ``interpolate`` command, in one process or on MPI ranks."""

import itertools
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from proxqn.base import checks
from proxqn.base.team import Team
from proxqn.seismic.files.output import check_target, is_same_file
from proxqn.seismic.files.traces import kind_of
from proxqn.seismic.gathers import choose_recipe
from proxqn.seismic.inspection import inspect_file
from proxqn.seismic.jobs import Job, run_job
from proxqn.seismic.plan import Plan
from proxqn.seismic.progress import Progress
from proxqn.seismic.writer import Writer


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


def interpolate_file(options: Namespace) -> None:
    """Run ``proxqn interpolate``. The leader reads the geometry and writes; all processes take jobs in turn."""
    team = _team()
    writer = None
    jobs: Iterator[Job] = iter(())
    with ExitStack() as files:
        with team.together():
            recipe = choose_recipe(options.frame, workers=1 if team.distributed else None)
            if team.leader:
                _check(options)
                plan = Plan(inspect_file(options, options.dead), options)
                print(f"geometry: {plan.found.description}", flush=True)
                shared = plan.contents.source, plan.contents.calibration()
                writer = Writer(plan, options)
                files.enter_context(writer.drafting())
                for note in plan.contents.notes:
                    writer.note(note)
                jobs = plan.jobs()
                earlier = sum(job.size for job in itertools.islice(jobs, writer.totals.jobs))
                progress = files.enter_context(closing(Progress(plan.size, earlier)))
        source, calibration = team.broadcast(shared if writer else None)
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
                if writer:
                    for item in itertools.chain.from_iterable(collected):
                        writer.take(item)
                    progress.advance(sum(job.size for job in batch))
        if writer and options.plot:
            writer.draw()
    if writer:
        print(*writer.summary(), sep="\n")
