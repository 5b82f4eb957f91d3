"""The ``info`` command: what a file holds, and how long filling it would take."""

import itertools
import sys
from argparse import Namespace
from time import perf_counter

import numpy as np

from proxqn.seismic.gathers import choose_recipe, interpolate
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.inspection import inspect_file, runs_of
from proxqn.seismic.methods.pilots import Pilot
from proxqn.seismic.plan import Plan
from proxqn.seismic.threads import threads
from proxqn.seismic.work import Reader

_TIMED_JOBS = 2
_TIMED_SHAPE = {1: (160,), 2: (40, 40), 3: (16,) * 3, 4: (12,) * 4}  # the largest piece of a job that is timed
_UNITS = {"hour": 3600, "minute": 60, "second": 1}


def _seconds(plan: Plan, reader: Reader) -> float:
    """Choose the methods on pieces of a few jobs, time the filling of those pieces, and scale that to the whole."""
    flat = np.tile(np.hanning(16), (16, 1))
    interpolate(flat, np.arange(16) != 8, effort="quick", workers=1)  # The loading of the kernels must not count.
    timed = {(2 * k + 1) * len(plan.sizes) // (2 * _TIMED_JOBS) for k in range(_TIMED_JOBS)}
    known: list[Pilot] = []
    choosing, filling, traces = 0.0, 0.0, 0
    with threads(1, 1) as maps:
        for number, job in enumerate(itertools.islice(plan.jobs(), max(timed) + 1)):
            if number in timed:
                piece = max(job.pieces(_TIMED_SHAPE[job.live.ndim]), key=lambda piece: piece.size)
                began = perf_counter()
                piece.study(reader, known, maps.within_a_piece)
                chosen = perf_counter()
                piece.run(reader, known, maps)
                choosing += chosen - began
                filling += perf_counter() - chosen
                traces += piece.size
    return (choosing + filling * sum(plan.sizes) / traces) / reader.recipe.workers


def _in_words(seconds: float) -> str:
    unit = next((unit for unit, length in _UNITS.items() if seconds >= 2 * length), "second")
    return counted(max(round(seconds / _UNITS[unit]), 1), unit)


def describe_file(options: Namespace) -> None:
    """Run ``proxqn info``."""
    contents = inspect_file(options)
    print(f"format: {contents.source.describe()}")
    for note in contents.notes:
        print(f"warning: {note}")
    plan = Plan(contents, options)
    survey = plan.found
    dead = np.flatnonzero(~contents.is_live & ~contents.is_auxiliary)
    print(f"geometry: {survey.description}")
    print(f"dead: {counted(dead.size, 'trace')}" + (f" ({runs_of(dead)})" if dead.size else ""))
    print(f"absent: {counted(survey.absent, 'trace')}")
    for note in survey.notes:
        print(note)
    for label, marked in (("auxiliary", contents.is_auxiliary), ("with some NaN", contents.has_holes)):
        if marked.any():
            print(f"{label}: {counted(marked.sum(), 'trace')} ({runs_of(np.flatnonzero(marked))})")
    if plan.sizes:
        sys.stdout.flush()
        recipe = choose_recipe(options.frame, effort=options.effort)
        time = _in_words(_seconds(plan, Reader(contents.source, contents.calibration(), recipe)))
        print(f"time: about {time} to fill {counted(sum(plan.sizes), 'trace')} on {counted(recipe.workers, 'thread')}")
