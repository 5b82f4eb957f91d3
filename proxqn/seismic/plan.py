"""From a file's contents and the user's flags to the jobs that fill it."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator

import numpy as np

from proxqn.seismic import fields
from proxqn.seismic.fields import Headers
from proxqn.seismic.files import su
from proxqn.seismic.files.traces import Growth
from proxqn.seismic.geometry.coverage import Coverage, Policy, cover
from proxqn.seismic.geometry.gather import Gather
from proxqn.seismic.geometry.new_traces import Arrangement
from proxqn.seismic.inspection import Contents
from proxqn.seismic.jobs import Job

_MOST_TRACES = 2**31 - 1  # that a header can number


def _hidden(live: np.ndarray, fraction: float) -> np.ndarray:
    """Mark a repeatable random share of the live traces."""
    hidden = np.zeros(live.shape, bool)
    if fraction:
        places = np.flatnonzero(live)
        hidden.flat[np.random.default_rng(0).permutation(places)[round((1 - fraction) * places.size) :]] = True
    return hidden


def _largest_ensemble(keys: np.ndarray) -> int:
    return int(np.unique(keys, return_counts=True)[1].max())


class Plan:
    """What is to be done. `size` counts the traces to work on, and `left`, by reason, those to pass over."""

    def __init__(self, contents: Contents, options: Namespace):
        self.contents = contents
        self.found = contents.survey()
        self.test_fraction = options.test_fraction
        self.policy = Policy(
            adds_traces=options.insert or options.upsample > 1,
            density=options.upsample,
            extrapolate=options.extrapolate,
            max_gap=options.max_gap,
        )
        gathers = self.found.gathers
        if sum(gather.traces.size * options.upsample**gather.traces.ndim for gather in gathers) > _MOST_TRACES:
            raise ValueError(f"--upsample {options.upsample} would make more traces than a file can number")
        self.survey = self.found.denser(options.upsample) if options.upsample > 1 else self.found
        self.added = self.survey.absent if self.policy.adds_traces else 0
        self._arrangement = Arrangement(self.survey, contents.source.count) if self.added else None
        self.left: Counter[str] = Counter()
        placed = sum(int(gather.is_present.sum()) for gather in gathers)
        self.left["unplaced"] = int(np.sum(~contents.is_auxiliary)) - placed
        self.size = 0
        for gather in self.survey.gathers:
            job, coverage = self._whole_job(gather, gather.traces)
            self.size += job.size
            self.left.update(outside=int(coverage.outside.sum()), too_wide=int(coverage.too_wide.sum()))

    def _counts(self, sources: np.ndarray, changed: Headers) -> dict[int, int]:
        """Return what each number of traces that a header may state becomes. The likelier meanings come last."""
        headers, is_seismic = self.contents.headers, ~self.contents.is_auxiliary
        pairs = list(zip(self.found.gathers, self.survey.gathers, strict=True))
        counts = {is_seismic.size: sources.size}
        for old, new in pairs:
            counts |= {old.traces.size: new.traces.size, int(old.is_present.sum()): new.traces.size}
            counts |= dict(zip(old.traces.shape, new.traces.shape, strict=True))
        for byte in (fields.CROSSLINE, fields.INLINE, fields.CDP, fields.RECORD):
            if np.ptp(headers[byte]) or byte == fields.RECORD:
                grown = changed.get(byte, headers[byte][sources])
                counts[_largest_ensemble(headers[byte][is_seismic])] = _largest_ensemble(grown[is_seismic[sources]])
        return counts | {0: 0, 1: 1}

    def growth(self) -> Growth | None:
        """Return how OUT differs from IN before any trace is filled, if it has more traces."""
        if self._arrangement is None:
            return None
        contents, sources = self.contents, self._arrangement.sources
        changed = self._arrangement.headers(contents.headers, self.policy.density)
        counts = self._counts(sources, changed)
        if contents.source.is_su:
            changed |= fields.subset(
                su.grown(contents.headers, contents.su_floats, counts, self.policy.density), sources
            )
        return Growth(
            sources=sources,
            is_new=self._arrangement.is_new,
            headers=changed,
            counts=counts,
            shape=self.survey.gathers[0].traces.shape,
        )

    def _whole_job(self, gather: Gather, slots: np.ndarray) -> tuple[Job, Coverage]:
        live = gather.lookup(self.contents.is_live)
        coverage = cover(gather, live, gather.lookup(self.contents.is_listed), self.policy)
        holed = gather.lookup(self.contents.has_holes)
        hidden = _hidden(live, self.test_fraction) & ~holed
        job = Job(gather=gather, slots=slots, live=live & ~hidden, fill=coverage.fill, hidden=hidden, holed=holed)
        return job, coverage

    def jobs(self) -> Iterator[Job]:
        for index, gather in enumerate(self.survey.gathers):
            slots = gather.traces if self._arrangement is None else self._arrangement.slots[index]
            yield from self._whole_job(gather, slots)[0].pieces(self.policy.density)
