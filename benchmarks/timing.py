"""Processor time, which leaves out what the machine spends on other work."""

from time import process_time
from typing import Any, NamedTuple

REPEAT_SECONDS, MOST_REPEATS = 2.0, 9


class Timing(NamedTuple):
    result: Any
    seconds: float


def timed(run, *arguments, clock=process_time):
    began = clock()
    return Timing(run(*arguments), clock() - began)


def in_turns(*measures, least=1):
    """Return the fastest outcome of each measure, which is anything with `seconds`.

    They take turns, so that all meet the same load: `least` times, and more often if they are short.
    """
    rounds, spent = [], 0.0
    while len(rounds) < least or (spent < REPEAT_SECONDS and len(rounds) < MOST_REPEATS):
        rounds.append([measure() for measure in measures])
        spent += sum(outcome.seconds for outcome in rounds[-1])
    return [min(outcomes, key=lambda outcome: outcome.seconds) for outcomes in zip(*rounds, strict=True)]


def fastest(*runs, least=2, clock=process_time):
    """Return the best `Timing` of each run. The first turn may load kernels, so there are two at least."""
    return in_turns(*(lambda run=run: timed(run, clock=clock) for run in runs), least=least)
