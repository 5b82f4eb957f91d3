"""Running a command that fills a file, on the threads of one process or on MPI ranks."""

import itertools
import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from proxqn.base.team import Team
from proxqn.seismic.files.output import check_target, draft_path, is_same_file
from proxqn.seismic.files.traces import kind_of
from proxqn.seismic.gathers import choose_recipe
from proxqn.seismic.inspection import Contents, inspect_file
from proxqn.seismic.methods.pilots import Pilot, pilot_pieces
from proxqn.seismic.methods.recipe import Recipe
from proxqn.seismic.progress import Progress
from proxqn.seismic.threads import Maps, threads
from proxqn.seismic.work import Done, Reader, Work, Workload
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


def recipe_for(options: Namespace, workers: int | None = None) -> Recipe:
    recipe = choose_recipe(options.frame, effort=options.effort, denoise=options.denoise, workers=workers)
    return replace(recipe, add_back=options.add_back)


def _is_finished(options: Namespace) -> bool:
    """Say whether ``--resume`` finds OUT in place, and no draft to go on from."""
    target = Path(options.output)
    return options.resume and not options.force and os.path.isfile(target) and not draft_path(target).exists()


def _given(paths: dict[str, str | None]) -> dict[str, Path]:
    return {label: Path(path) for label, path in paths.items() if path is not None}


def _check(options: Namespace) -> None:
    inputs = _given({"IN": options.input, "--like": options.like})
    trace_files = _given({"OUT": options.output, "--residual": options.residual})
    outputs = trace_files | _given({"--report": options.report, "--plot": options.plot})
    for (first, one), (second, other) in itertools.combinations((inputs | outputs).items(), 2):
        if second in outputs and is_same_file(one, other):
            raise ValueError(f"{second} is the same file as {first}; choose another name")
    for label, path in outputs.items():
        check_target(path, label)
    for label, path in trace_files.items():
        if os.path.lexists(path) and not options.force and not _is_finished(options):
            raise ValueError(f"{label}, {path}, exists; pass --force to replace it")
        if kind_of(inputs["IN"]) != kind_of(path):
            raise ValueError(f"{label} keeps the format of IN; give it the same extension")
    if options.plot:
        from proxqn import plot

        plot.check_path(options.plot)
    if not 0 <= options.test_fraction < 1:
        raise ValueError(f"--test-fraction must be at least 0 and below 1, got {options.test_fraction}")


def _studied_pilots(plan: Workload, reader: Reader) -> list[Pilot]:
    """Choose the methods on a few jobs. This depends on the file alone, so a resumed run chooses the same."""
    known: list[Pilot] = []
    chosen = pilot_pieces(len(plan.sizes)) if reader.recipe.uses_pilots else []
    with threads(reader.recipe.workers, 1) as maps:
        for number, job in enumerate(itertools.islice(plan.jobs(), max(chosen, default=-1) + 1)):
            if number in chosen:
                job.study(reader, known, maps.within_a_piece)
    return known


def _on_ranks(team: Team, jobs: Iterator[Work], run: Callable[[Work], Done], take: Callable[[Done], None]) -> None:
    """Hand the leader's `jobs` to the ranks in turn, and the results back to the leader."""
    while True:
        with team.together():
            batch = list(itertools.islice(jobs, team.size))
        batch = team.broadcast(batch)
        if not batch:
            return
        with team.together():
            done = [run(job) for job in batch[team.rank : team.rank + 1]]
        collected = team.collect(done)
        with team.together():
            for item in itertools.chain.from_iterable(collected):
                take(item)


def fill_file(options: Namespace, workload: Callable[[Contents, Namespace], Workload]) -> None:
    """Fill IN into OUT by this kind of `workload`. The leader reads the geometry and writes; all take jobs."""
    team = _team()
    jobs: Iterator[Work] = iter(())
    wants_panels = bool(options.plot)

    def run(job: Work) -> Done:
        nonlocal wants_panels
        done = job.run(reader, known, Maps(map, maps.within_a_piece), with_panels=wants_panels)
        wants_panels = wants_panels and not done.panels
        return done

    def take(done: Done) -> None:
        writer.take(done)
        progress.advance(done.size)

    with team.together():
        recipe = recipe_for(options, workers=1 if team.distributed else None)
        if team.leader:
            _check(options)
    if team.broadcast(team.leader and _is_finished(options)):
        if team.leader:
            print(f"{options.output} is in place and no draft is left, so there is nothing to resume")
        return
    with ExitStack() as files:
        with team.together():
            if team.leader:
                plan = workload(inspect_file(options), options)
                print(f"geometry: {plan.description}", flush=True)
                reader = Reader(plan.contents.source, plan.contents.calibration(), recipe)
                writer = Writer(plan, options)
                files.enter_context(writer.drafting())
                for note in plan.contents.notes + plan.notes:
                    writer.note(note)
                known = _studied_pilots(plan, reader)
                earlier = writer.totals.jobs
                jobs = itertools.islice(plan.jobs(), earlier, None)
                progress = files.enter_context(closing(Progress(sum(plan.sizes), sum(plan.sizes[:earlier]))))
        reader, known, count = team.broadcast((reader, known, len(plan.sizes)) if team.leader else None)
        with threads(recipe.workers, count) as maps:
            if team.distributed:
                _on_ranks(team, jobs, run, take)
            else:
                for done in maps.over_pieces(run, jobs):
                    take(done)
        if team.leader and options.plot:
            writer.draw()
    if team.leader:
        print(*writer.summary(), sep="\n")
