"""The ``info`` command: what a file holds, and how long filling it would take."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np

from proxqn.seismic.command import recipe_for
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.inspection import Contents, inspect_file, runs_of
from proxqn.seismic.plan import Plan
from proxqn.seismic.prestack.plan import PrestackPlan

_GRID_FLAGS = ("bin", "offset_bin", "offset_classes", "origin", "azimuth", "max_offset", "like", "reciprocal")
_UNITS = {"hour": 3600, "minute": 60, "second": 1}


class _Pace(NamedTuple):
    """What filling takes on one core of the benchmarks' machine."""

    per_sample: float  # µs, for each sample that is filled
    choosing: float  # ms, for each sample of one trace


# By effort, for gathers, for cubes, and for more axes
_PACES = {
    "quick": (_Pace(1.5, 0), _Pace(1.4, 0), _Pace(4, 0)),
    "normal": (_Pace(3.5, 0.4), _Pace(3.6, 10), _Pace(10, 30)),
    "thorough": (_Pace(24, 1), _Pace(150, 30), _Pace(300, 100)),
}
_FRAME_PACE = _Pace(15, 1)


def _seconds(options: Namespace, axes: int, traces: int, samples: int) -> float:
    """Return about how long one core takes to fill so many traces. Nothing is run, as that would need the kernels."""
    pace = _PACES["quick" if options.frame == "linear" else options.effort][min(axes, 3) - 1]
    if options.frame not in ("auto", "planewave", "linear"):
        pace = _FRAME_PACE
    return samples * (1e-6 * pace.per_sample * traces + 1e-3 * pace.choosing)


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
    plan: Plan | PrestackPlan
    if any(getattr(options, flag) is not None for flag in _GRID_FLAGS) or options.add_back:
        untested = "no" if options.reciprocal == "no" else "yes"  # The test of reciprocity would run the kernels.
        plan = PrestackPlan(contents, Namespace(**vars(options) | {"reciprocal": untested}))
        print(*(f"warning: {note}" for note in plan.notes), f"grid: {plan.description}", sep="\n")
    else:
        plan = Plan(contents, options)
        _describe_gathers(plan, contents)
    if plan.sizes:
        axes = next(plan.jobs()).live.ndim if isinstance(plan, Plan) else 4
        traces, threads = sum(plan.sizes), recipe_for(options).workers
        time = _in_words(_seconds(options, axes, traces, contents.source.layout.samples) / threads)
        print(f"time: about {time} to fill {counted(traces, 'trace')} on {counted(threads, 'thread')}")
