"""Showing how far a run has got: as a bar on a terminal, and as occasional lines in a log."""

import sys
from contextlib import suppress
from time import monotonic

from tqdm import tqdm

_FIRST_LINE, _LONGEST_PAUSE = 10.0, 600.0  # seconds. The pauses double from the one to the other.


def tell(text: str) -> None:
    """Write to the error stream, unless its terminal has hung up."""
    with suppress(OSError):
        tqdm.write(f"proxqn: {text}", file=sys.stderr)


class Progress:
    """Counts traces up to `total`, of which an earlier run did the first `done`."""

    def __init__(self, total: int, done: int):
        self._total = total
        self._first = self._done = done
        self._began = self._last_line = monotonic()
        self._pause = _FIRST_LINE
        self._bar = tqdm(total=total, initial=done, unit=" traces", disable=None, leave=False, smoothing=0)

    def advance(self, traces: int) -> None:
        self._done += traces
        self._bar.update(traces)
        now = monotonic()
        if self._bar.disable and now - self._last_line >= self._pause and self._first < self._done < self._total:
            left = (now - self._began) * (self._total - self._done) / (self._done - self._first)
            tell(f"{self._done} of {self._total} traces done, about {tqdm.format_interval(left)} left")
            self._last_line = now
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def close(self) -> None:
        with suppress(OSError):
            self._bar.close()
