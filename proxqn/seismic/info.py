"""The ``info`` command: what a file holds, and how long filling it would take."""

import sys
from argparse import Namespace
from time import perf_counter

import numpy as np

from proxqn.seismic.command import recipe_for
from proxqn.seismic.gathers import interpolate
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.inspection import Contents, inspect_file, runs_of
from proxqn.seismic.methods.pilots import Pilot
from proxqn.seismic.plan import Plan
from proxqn.seismic.prestack.plan import PrestackPlan
from proxqn.seismic.threads import threads
from proxqn.seismic.work import Reader, Workload

_GRID_FLAGS = (
    "bin",
    "offset_bin",
    "offset_classes",
    "origin",
    "azimuth",
    "max_offset",
    "like",
    "reciprocal",
    "add_back",
)
_UNITS = {"hour": 3600, "minute": 60, "second": 1}


def _seconds(plan: Workload, reader: Reader) -> float:
    """Choose the methods on pieces of a few jobs, time the filling of those pieces, and scale that to the whole."""
    flat = np.tile(np.hanning(16), (16, 1))
    interpolate(flat, np.arange(16) != 8, effort="quick", workers=1)  # The loading of the kernels must not count.
    known: list[Pilot] = []
    choosing, filling, traces = 0.0, 0.0, 0
    with threads(1, 1) as maps:
        for piece in plan.samples():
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


def _describe_gathers(plan: Plan, contents: Contents) -> None:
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


def describe_file(options: Namespace) -> None:
    """Run ``proxqn info``."""
    contents = inspect_file(options)
    print(f"format: {contents.source.describe()}")
    for note in contents.notes:
        print(f"warning: {note}")
    plan: Workload
    if any(getattr(options, flag) not in (None, False) for flag in _GRID_FLAGS):
        plan = PrestackPlan(contents, options)
        print(*(f"warning: {note}" for note in plan.notes), f"grid: {plan.description}", sep="\n")
    else:
        plan = gathers = Plan(contents, options)
        _describe_gathers(gathers, contents)
    if plan.sizes:
        sys.stdout.flush()
        recipe = recipe_for(options)
        time = _in_words(_seconds(plan, Reader(contents.source, contents.calibration(), recipe)))
        print(f"time: about {time} to fill {counted(sum(plan.sizes), 'trace')} on {counted(recipe.workers, 'thread')}")
