"""The one loop. It owns stopping, history, progress and callbacks; a method only yields iterates."""

from collections.abc import Callable, Iterator
from math import inf
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np
from tqdm import tqdm

from proxqn.result import History


class Verdict(NamedTuple):
    """How good an iterate is."""

    objective: float
    error: float  # The quantity that the stopping test bounds.
    done: bool
    merit: float  # Lower is better. It is the objective, unless iterates may be infeasible.
    noise: float  # Rounding error of the merit.


class Judge(Protocol):
    """The stopping test of one run."""

    @property
    def label(self) -> str:
        """The name of `Verdict.error`."""

    @property
    def calls(self) -> int:
        """The work done so far."""

    def assess(self, point: Any) -> Verdict:
        """Judge an iterate."""

    def confirm(self, point: Any) -> Any:
        """Return the iterate with all that was updated by recurrence computed afresh."""

    def keep(self, point: Any) -> Any:
        """Return as little of the iterate as `confirm` needs."""


class Run(NamedTuple):
    point: Any
    verdict: Verdict
    status: str
    niter: int
    history: History


def drive(
    method: Callable[[Any], Iterator[Any]],
    start: Callable[[], Any],
    judge: Judge,
    niter: int,
    *,
    name: str,
    show: bool,
    callback: Callable[[Any], bool] | None,
    began: float,
    keep_last: bool = False,
    patience: int = 50,
) -> Run:
    """Run `method` from `start()` until `judge` is satisfied or something else ends the run.

    A method that runs out of iterates is started again from a confirmed point, as long as that helps.
    A run that falls short returns its best iterate, or its last if `keep_last`.
    """
    point = start()
    verdict = judge.assess(point)
    records = [(verdict.objective, judge.calls, perf_counter() - began)]
    best, best_merit, least_error = judge.keep(point), verdict.merit, inf
    iterates, improved, started, confirmations = method(point), 0, 0, 0
    bar = tqdm(desc=name, unit=" it", leave=True) if show else None
    status = "converged" if verdict.done else ""
    try:
        while not status:
            count = len(records) - 1
            if count >= niter:
                status = "niter"
                break
            try:
                point = next(iterates)
            except StopIteration:
                point = judge.confirm(point)
                iterates, verdict = method(point), judge.assess(point)
                status = "converged" if verdict.done else "stalled" if improved <= started else ""
                started = count
                continue
            count += 1
            verdict = judge.assess(point)
            if verdict.done:
                point = judge.confirm(point)
                verdict, confirmations = judge.assess(point), confirmations + 1
                iterates, started = method(point), count
            if verdict.merit < best_merit - verdict.noise or verdict.error < 0.99 * least_error:
                improved, least_error = count, min(least_error, verdict.error)
            if verdict.merit <= best_merit + verdict.noise:
                best, best_merit = judge.keep(point), min(best_merit, verdict.merit)
            now = perf_counter()
            records.append((verdict.objective, judge.calls, now - began))
            if bar is not None:
                bar.set_postfix_str(_progress(judge, verdict), refresh=False)
                bar.update()
            stop = callback is not None and callback(point)
            began += perf_counter() - now
            # Momentum methods ripple with a period that grows with the count, so the patience grows too.
            stalled = count - improved > max(patience, count // 2) or confirmations > 20
            status = "converged" if verdict.done else "callback" if stop else "stalled" if stalled else ""
    except KeyboardInterrupt:
        status = "interrupted"
    except BaseException:
        if bar is not None:
            bar.close()
        raise
    del iterates
    if status != "converged" and len(records) > 1:
        last = status == "callback" or (keep_last and status == "niter")
        point = judge.confirm(point if last else best)
        verdict = judge.assess(point)
        status = "converged" if verdict.done else status
    records[-1] = (verdict.objective, judge.calls, perf_counter() - began)
    if bar is not None:
        bar.set_postfix_str(f"{_progress(judge, verdict)}, {status}")
        bar.close()
    return Run(point, verdict, status, len(records) - 1, History(*map(np.array, zip(*records, strict=True))))


def _progress(judge: Judge, verdict: Verdict) -> str:
    return f"objective={verdict.objective:.7g}, {judge.label}={verdict.error:.1e}"
