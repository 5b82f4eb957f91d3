"""Interpolating a file, gather by gather, in one process or on MPI ranks."""

import os
import shutil
import sys
import warnings
from argparse import Namespace
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from proxqn import plot
from proxqn.base.team import Team
from proxqn.seismic.formats import open_traces
from proxqn.seismic.gathers import FEWEST_LIVE, find_live, interpolate
from proxqn.seismic.methods.frames import decibels


def _team() -> Team:
    """Return the processes that share the work: the ranks under mpiexec, and otherwise this one."""
    if all(int(os.environ.get(name, 1)) == 1 for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")):
        return Team()
    try:
        from proxqn.mpi.team import Ranks
    except ImportError as error:
        raise ValueError("running under mpiexec needs the mpi extra of proxqn") from error
    return Ranks()


class _Outcome(NamedTuple):
    traces: np.ndarray  # numbers of the filled traces
    samples: np.ndarray
    notes: list[str]
    signal: float = 0.0  # energy of the traces removed for the test
    error: float = 0.0
    panels: dict[str, np.ndarray] | None = None


def _process(source: Any, name: str, traces: np.ndarray, options: Namespace, workers: int | None) -> _Outcome:
    data = source.read(traces)
    live = find_live(data, traces.ndim) & ~source.flagged[traces]
    kept, places = live.copy(), np.flatnonzero(live)
    count = round((1 - options.test_fraction) * places.size)
    kept.flat[places[np.random.default_rng(0).permutation(places.size)[count:]]] = False
    if kept.all() or kept.sum() < FEWEST_LIVE:
        notes = [] if kept.all() else [f"{name} has only {kept.sum()} live traces and is passed through"]
        return _Outcome(traces[:0].ravel(), data[:0], notes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        show = options.progress and traces.size == source.count
        filled = interpolate(data, kept, frame=options.frame, workers=workers, show=show).data
    truth = data[live & ~kept] * np.float64(1)
    panels = {"input": np.where(kept[..., None], data, 0), "interpolated": filled} if options.plot else None
    if panels and truth.size:
        panels["error"] = np.where(live[..., None], data - filled, 0)
    return _Outcome(
        traces[~live],
        filled[~live],
        [f"{name}: {item.message}" for item in caught],
        float(np.sum(abs(truth) ** 2)),
        float(np.sum(abs(truth - filled[live & ~kept]) ** 2)),
        panels,
    )


def _check_paths(source: Path, target: Path, options: Namespace) -> None:
    if not source.is_file():
        raise ValueError(f"IN, {source}, is not a file")
    if target.exists() and target.samefile(source):
        raise ValueError("OUT is the same file as IN; choose another name")
    if target.is_dir() or not target.parent.is_dir():
        raise ValueError(f"OUT, {target}, must be a file name in a folder that exists")
    if target.exists() and not options.force:
        raise ValueError(f"OUT, {target}, exists; pass --force to replace it")
    kinds = [{".npy": 1, ".su": 2}.get(path.suffix.lower(), 0) for path in (source, target)]
    if kinds[0] != kinds[1]:
        raise ValueError("OUT keeps the format of IN; give it the same extension")
    if options.plot:
        plot.check_path(options.plot)
    if not 0 <= options.test_fraction < 1:
        raise ValueError(f"--test-fraction must be at least 0 and below 1, got {options.test_fraction}")


def interpolate_file(options: Namespace) -> None:
    """Run ``proxqn interpolate``. OUT is a copy of IN, patched under another name and renamed at the end."""
    team, source_path, target = _team(), Path(options.input), Path(options.output)
    draft, leader = target.with_name(f".{os.getpid()}.{target.name}.part"), team.rank == 0
    options.progress = leader and sys.stderr.isatty()
    filled, signal, error, skipped, panels = 0, 0.0, 0.0, False, None
    with ExitStack() as cleanup:
        if leader and draft.parent.is_dir():
            cleanup.callback(draft.unlink, missing_ok=True)
        with ExitStack() as files:
            with team.together():
                _check_paths(source_path, target, options)
                source = files.enter_context(closing(open_traces(source_path, source_path.suffix)))
                if any(trace >= source.count for trace in options.dead):
                    raise ValueError(f"--dead counts traces from 0, and IN has only {source.count}")
                source.flagged[options.dead] = True
                gathers = source.gathers(options.key)
                if leader:
                    shutil.copyfile(source_path, draft)
                    output = files.enter_context(closing(open_traces(draft, source_path.suffix, writable=True)))
            starts = range(0, len(gathers), team.size)
            for start in tqdm(starts, "gathers") if options.progress and len(gathers) > 1 else starts:
                with team.together():
                    mine = gathers[start + team.rank : start + team.rank + 1]
                    done = [_process(source, *gather, options, 1 if team.distributed else None) for gather in mine]
                outcomes = [outcome for batch in team.collect(done) for outcome in batch]
                with team.together():
                    for outcome in outcomes:
                        for trace, samples in zip(outcome.traces, outcome.samples, strict=True):
                            output.write(trace, samples)
                        for note in outcome.notes:
                            print(f"proxqn: warning: {note}", file=sys.stderr)
                        filled, signal, error = (
                            filled + outcome.traces.size,
                            signal + outcome.signal,
                            error + outcome.error,
                        )
                        panels, skipped = panels or outcome.panels, skipped or bool(outcome.notes)
            if leader and options.plot:
                plot.save(plot.gathers(panels or {"input": source.read(gathers[0][1])}), options.plot)
        if leader:
            draft.replace(target)
    if leader:
        nothing = "no trace could be filled" if skipped else "no dead traces"
        print(f"filled {filled} traces; wrote {target}" if filled else f"{nothing}; copied IN to {target}")
        if signal:
            print(f"SNR on the removed traces: {decibels(signal, error):.2f} dB")
