"""The one loop. It owns stopping, history, progress and callbacks; a method only yields iterates."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np
from tqdm import tqdm

from proxqn.core.budget import UNLIMITED, Budget, Spent
from proxqn.core.memory import OutOfMemory
from proxqn.result import History

_ERROR_PROGRESS = 0.99  # The error must fall by this factor to count as progress.
_MOST_CONFIRMATIONS = 20  # If so many fail, rounding and not the method decides the verdict.


class NoDescent(Exception):
    """A line search has failed, which ends a method's iterates."""


class Verdict(NamedTuple):
    """How good an iterate is."""

    objective: float
    error: float  # It is shown as progress, and the run has stalled when neither it nor the merit falls.
    done: bool
    merit: float  # Lower is better. It is the objective, unless iterates may be infeasible.
    noise: float  # Rounding error of the merit.
    hopeless: bool = False  # Whether more iterations, as they are, cannot satisfy the judge.
    gap: float = inf  # a proven bound on the error of the objective
    # The merit holds price · distance for lying outside a constraint. Later iterates know the price better.
    price: float = 0.0
    distance: float = 0.0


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

    def conclude(self, point: Any, status: str) -> Verdict:
        """Judge the last iterate of a run that fell short for the reason `status`, with whatever effort is left."""

    def confirm(self, point: Any) -> Any:
        """Return the iterate with all that was updated by recurrence computed afresh."""

    def keep(self, point: Any) -> Any:
        """Return as little of the iterate as `confirm` needs."""


class Run(NamedTuple):
    point: Any
    verdict: Verdict
    status: str


@dataclass
class Log:
    """The history and the progress bar of one call, which may drive several runs in a row."""

    name: str
    show: bool = False
    callback: Callable[[Any], bool] | None = None
    began: float = field(default_factory=perf_counter)  # moved on by the time spent in the callback
    records: list[tuple[float, int, float]] = field(default_factory=list)
    _bar: Any = None

    @property
    def niter(self) -> int:
        return len(self.records) - 1

    def history(self) -> History:
        objective, calls, seconds = map(np.array, zip(*self.records, strict=True))
        return History(objective=objective, calls=calls, seconds=seconds)

    def amend(self, judge: Judge, verdict: Verdict, status: str = "") -> None:
        """Rewrite the last record, or write the first."""
        self.records[-1:] = [(verdict.objective, judge.calls, perf_counter() - self.began)]
        if self.show:
            if self._bar is None:
                self._bar = tqdm(desc=self.name, unit=" it", miniters=0)
            text = f"objective={verdict.objective:.7g}, {judge.label}={verdict.error:.1e}"
            self._bar.set_postfix_str(f"{text}, {status}" if status else text, refresh=False)

    def add(self, judge: Judge, verdict: Verdict, point: Any) -> bool:
        """Record one more iterate, and say whether the callback asks to stop."""
        self.records.append(self.records[-1])
        self.amend(judge, verdict)
        paused = perf_counter()
        if self._bar is not None:
            self._bar.update()
        stop = self.callback is not None and self.callback(point)
        self.began += perf_counter() - paused
        return stop

    def pulse(self) -> None:
        """Keep the bar's clock going during a long step."""
        if self._bar is not None:
            self._bar.update(0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@dataclass
class _Progress:
    """The best iterate, and when the run last got better."""

    keep: Callable[[Any], Any]
    improved: int
    best: Any = None
    verdict: Any = None  # on `best`
    best_merit: float = inf
    least_error: float = inf

    def hold(self, point: Any, verdict: Verdict) -> None:
        """Keep the iterate if it is the best so far."""
        if self.best is not None and self.verdict.distance:
            self.best_merit = self.verdict.objective + verdict.price * self.verdict.distance
        if self.best is None or verdict.merit <= self.best_merit + verdict.noise:
            self.best = self.keep(point)
            self.verdict = verdict
            self.best_merit = min(self.best_merit, verdict.merit)

    def note(self, point: Any, verdict: Verdict, count: int) -> None:
        if verdict.merit < self.best_merit - verdict.noise or verdict.error < _ERROR_PROGRESS * self.least_error:
            self.improved = count
            self.least_error = min(self.least_error, verdict.error)
        self.hold(point, verdict)


class _Loop:
    """The state of one run: its latest iterate, the verdict on that, and the stream of those to come."""

    def __init__(self, iterates: Callable[[Any], Iterator[Any]], point: Any, judge: Judge, log: Log, budget: Budget):
        self.iterates = iterates
        self.judge = judge
        self.log = log
        self.budget = budget
        self.point = point
        self.verdict = judge.assess(point)
        if self.verdict.done:
            self._confirm()
        log.amend(judge, self.verdict)
        self.first = log.niter
        self.confirmations = 0
        # Under a budget there may be no product left with which to rebuild the best iterate.
        self.progress = _Progress(keep=(lambda whole: whole) if budget.is_limited else judge.keep, improved=self.first)
        self.progress.hold(self.point, self.verdict)
        self._restart(self.first)

    def _restart(self, count: int) -> None:
        self.stream = self.iterates(self.point)
        self.started = count

    def _confirm(self) -> None:
        """Compute an iterate that has passed afresh, and judge it again. If the budget forbids that, it has failed."""
        try:
            self.point = self.judge.confirm(self.point)
        except Spent:
            self.verdict = self.verdict._replace(done=False)
        else:
            self.verdict = self.judge.assess(self.point)

    def _resume(self) -> str:
        """Start a method that has run out of iterates again, unless its last start brought nothing."""
        self.point = self.judge.confirm(self.point)
        self.verdict = self.judge.assess(self.point)
        if self.progress.improved <= self.started:
            return "stalled"
        self._restart(self.log.niter)
        return ""

    def _advance(self, patience: int) -> str:
        """Take one step. Return the reason to end the run short, if there is one."""
        self.budget.check(self.judge.calls)
        following = None
        with suppress(NoDescent):
            following = next(self.stream, None)
        if following is None:
            return self._resume()
        self.point = following
        del following  # A confirmed copy may take its place.
        count = self.log.niter + 1
        self.verdict = self.judge.assess(self.point)
        if self.verdict.done:
            self._confirm()
            self.confirmations += 1
            self._restart(count)
        self.progress.note(self.point, self.verdict, count)
        if self.log.add(self.judge, self.verdict, self.point):
            return "callback"
        # Momentum methods ripple with a period that grows with the count, so the patience grows too.
        is_idle = count - self.progress.improved > max(patience, (count - self.first) // 2)
        return "stalled" if is_idle or self.verdict.hopeless or self.confirmations > _MOST_CONFIRMATIONS else ""

    def run(self, niter: int, patience: int) -> str:
        """Step until the judge is satisfied, or return the reason why not."""
        status = ""
        try:
            while not self.verdict.done and not status:
                status = "niter" if self.log.niter >= niter else self._advance(patience)
        except KeyboardInterrupt:
            status = "interrupted"
        del self.stream  # Free the method's vectors before the last verdict makes more.
        return status

    def conclude(self, status: str, *, wants_last: bool) -> None:
        self.point = self.judge.confirm(self.point if wants_last else self.progress.best)
        self.verdict = self.judge.conclude(self.point, status)


def drive(
    iterates: Callable[[Any], Iterator[Any]],
    start: Callable[[], Any],
    judge: Judge,
    log: Log,
    *,
    niter: int,
    keep_last: bool = False,
    patience: int = 50,
    budget: Budget = UNLIMITED,
) -> Run:
    """Run `iterates` from `start()` until `judge` is satisfied, `log` holds `niter` steps, or something else ends it.

    A method that runs out of iterates is started again from a confirmed point, as long as that helps.
    A run that falls short returns its best iterate, or its last if `keep_last`.
    """
    loop = _Loop(iterates, start(), judge, log, budget)
    status = ""
    try:
        status = loop.run(niter, patience)
        if status == "interrupted" or not loop.verdict.done:
            loop.conclude(status, wants_last=status == "callback" or (keep_last and status == "niter"))
        point, verdict = loop.point, loop.verdict
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)
        raise OutOfMemory(loop.progress.best) from None
    except Spent as spent:
        point, verdict = loop.progress.best, loop.progress.verdict
        status = status or spent.status
        with suppress(Spent):  # What the judge has learnt since may tighten the gap.
            verdict = judge.conclude(point, status)._replace(done=False)
    status = "converged" if verdict.done else status
    log.amend(judge, verdict, status)
    return Run(point=point, verdict=verdict, status=status)
