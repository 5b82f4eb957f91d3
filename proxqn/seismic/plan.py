"""From a file's contents and the user's flags to the jobs that fill it."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from proxqn.base import checks
from proxqn.seismic import fields
from proxqn.seismic.fields import Headers
from proxqn.seismic.files import su
from proxqn.seismic.files.layout import Layout
from proxqn.seismic.files.traces import Growth, TraceFile
from proxqn.seismic.geometry.coverage import Policy, cover
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.geometry.new_traces import Arrangement
from proxqn.seismic.inspection import Contents
from proxqn.seismic.jobs import Job
from proxqn.seismic.journal import Totals
from proxqn.seismic.pieces import FEWEST_LIVE
from proxqn.seismic.work import Done, Panels, hide

_MOST_PLOTTED = 256  # traces of a file with nothing to fill
_REASONS = {
    "outside": "outside the survey (--extrapolate fills them)",
    "too_wide": "in gaps wider than --max-gap",
    "too_few": "with too few live traces around them",
    "silent": "for which the live traces predict nothing but zeros",
    "unplaced": "whose headers are blank",
}


def _largest_ensemble(keys: np.ndarray) -> int:
    return int(np.unique(keys, return_counts=True)[1].max())


class Plan:
    """What ``interpolate`` is to do. See `Workload`. `left` counts, by reason, the traces to pass over."""

    def __init__(self, contents: Contents, options: Namespace):
        checks.count(options.upsample, "--upsample", least=1)
        checks.count(options.max_gap or 0, "--max-gap")
        self.contents = contents
        self.found = contents.survey()
        self.description = self.found.description
        self.notes: list[str] = []
        self.checksum = contents.checksum
        self._panels: Panels | None = None
        self._denoises = options.denoise
        self._models_live_traces = options.denoise or bool(options.residual)
        if self._models_live_traces and options.frame == "linear":
            raise ValueError(
                "--frame linear has no model of the live traces, for --denoise or --residual; choose another"
            )
        self.test_fraction = options.test_fraction
        self.policy = Policy(
            adds_traces=options.insert or options.upsample > 1,
            density=options.upsample,
            extrapolate=options.extrapolate,
            max_gap=options.max_gap,
        )
        gathers = self.found.gathers
        if sum(gather.traces.size * options.upsample**gather.traces.ndim for gather in gathers) > fields.MOST_TRACES:
            raise ValueError(f"--upsample {options.upsample} would make more traces than a file can number")
        self.survey = self.found.denser(options.upsample) if options.upsample > 1 else self.found
        self.added = self.survey.absent if self.policy.adds_traces else 0
        self._arrangement = Arrangement(self.survey, contents.source.count) if self.added else None
        self.left: Counter[str] = Counter()
        placed = sum(int(gather.is_present.sum()) for gather in gathers)
        self.left["unplaced"] = int(np.sum(~contents.is_auxiliary)) - placed
        self._fills = []
        for gather in self.survey.gathers:
            coverage = cover(gather, gather.lookup(contents.is_live), gather.lookup(contents.is_listed), self.policy)
            self._fills.append(coverage.fill)
            self.left.update(outside=int(coverage.outside.sum()), too_wide=int(coverage.too_wide.sum()))
        self.sizes = [job.size for job in self.jobs()]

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

    def _growth(self) -> Growth | None:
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

    def begin(self, out: BinaryIO) -> Layout:
        growth = self._growth()
        self.contents.source.copy_to(out, growth)
        return self.contents.source.layout_of_copy(growth)

    def layout(self) -> Layout:
        return self.contents.source.layout_of_copy(self._growth())

    def jobs(self) -> Iterator[Job]:
        for index, (gather, fill) in enumerate(zip(self.survey.gathers, self._fills, strict=True)):
            slots = gather.traces if self._arrangement is None else self._arrangement.slots[index]
            live, holed = gather.lookup(self.contents.is_live), gather.lookup(self.contents.has_holes)
            hidden = hide(live, self.test_fraction) & ~holed
            live = live & ~hidden
            modelled = live & self._models_live_traces
            yield from Job(
                gather=gather, slots=slots, live=live, fill=fill, hidden=hidden, holed=holed, modelled=modelled
            ).pieces()

    def review(self, done: Done) -> Iterator[str]:
        self._panels = self._panels or done.panels
        yield from done.notes
        if done.live < FEWEST_LIVE:
            across = self.found.key_across
            remedy = f"{across} fills it from the other shots" if across else "--key may give larger gathers"
            yield f"{done.name}: only {done.live} traces are live, so it is passed through; {remedy}"

    def picture(self, out: TraceFile, residual: TraceFile | None) -> Any:
        from proxqn import plot

        source = self.contents.source
        first = np.arange(min(source.count, _MOST_PLOTTED))
        images, positions, trace = self._panels or Panels({"input": source.samples(source.records(first))}, first, 0)
        return plot.gathers(images, times=self.contents.times(trace), positions=positions)

    def summary(self, totals: Totals, target: str) -> Iterator[str]:
        left = self.left + Counter(silent=totals.silent, too_few=totals.too_few)
        yield from self.found.notes
        if self.found.absent and not self.added:
            yield f"{counted(self.found.absent, 'trace')} absent from IN; --insert adds them"
        for reason, text in _REASONS.items():
            if left[reason]:
                yield f"left {counted(left[reason], 'trace')} dead {text}"
        deeds = [f"added {counted(self.added, 'trace')}"] * bool(self.added)
        deeds += [f"filled {counted(totals.filled, 'trace')}"] * bool(totals.filled)
        mending = "denoised" if self._denoises else "filled the NaN of"
        deeds += [f"{mending} {counted(totals.mended, 'trace')}"] * bool(totals.mended)
        if deeds:
            yield f"{'; '.join(deeds)}; wrote {target}"
        else:
            nothing = "no trace was filled" if left.total() or self.found.absent else "no dead traces"
            yield f"{nothing}; copied IN to {target}"
