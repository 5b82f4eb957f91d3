"""What ``regularise`` is to do."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from scipy import ndimage

from proxqn.seismic import codes, fields
from proxqn.seismic.files import su
from proxqn.seismic.files.fresh import fresh_layout, write_fresh
from proxqn.seismic.files.layout import Layout
from proxqn.seismic.files.nulls import without_nulls
from proxqn.seismic.files.traces import TraceFile
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.inspection import Contents
from proxqn.seismic.journal import Totals
from proxqn.seismic.methods.recipe import has_time_axis
from proxqn.seismic.pieces import FEWEST_LIVE, Region, cut
from proxqn.seismic.prestack.binning import Placed, bin_survey
from proxqn.seismic.prestack.headers import RegularHeaders
from proxqn.seismic.prestack.jobs import PrestackJob
from proxqn.seismic.scatter import within
from proxqn.seismic.work import Done, hide

_REACH = np.array([3, 3, 2, 2])  # bins along each axis, within which a bin needs a trace. Offset bins are coarser.
_SAMPLING = (fields.DELAY, fields.SAMPLES, fields.INTERVAL)
_SCALING = (fields.TIME_SCALAR, fields.WEIGHTING, fields.TRANSDUCTION, fields.TRANSDUCTION_EXPONENT)


class PrestackPlan:
    """See `Workload`."""

    def __init__(self, contents: Contents, options: Namespace):
        source = contents.source
        if source.shape is not None:
            raise ValueError("regularise needs trace headers, which a .npy file lacks; use proxqn.seismic.regularise")
        if not has_time_axis(np.empty(source.layout.samples)):
            raise ValueError(f"IN has {source.layout.samples} samples a trace; at least 8 are needed")
        self.contents = contents
        self._bins, self._placed = bins, placed = bin_survey(contents, options)
        self.description = str(bins)
        contents.check_one_interval(placed.traces)
        self._model = int(
            placed.traces[np.argsort(contents.calibration().delays[placed.traces])[placed.traces.size // 2]]
        )
        self._code = int(codes.plain(contents.headers[fields.CODE][placed.traces]).max()) or codes.LIVE

        live = np.zeros(bins.shape, bool)
        live[tuple(placed.bins.T)] = True
        if live.sum() < FEWEST_LIVE:
            raise ValueError(f"all traces fall in {counted(live.sum(), 'bin')}; give a smaller --bin or --offset-bin")
        self._live_bins = int(live.sum())
        self._hidden = hide(live, options.test_fraction)
        is_within = abs(bins.offset_vectors) <= (options.max_offset or np.inf)
        self._fill = ndimage.maximum_filter(live, 2 * _REACH + 1, mode="constant") & is_within
        self._beyond = int(np.sum(~is_within)) * bins.shape[0] * bins.shape[1]
        self._pieces = list(cut(live, self._fill, len(bins.shape)))
        self.sizes = [int(self._fill[piece.core].sum()) for piece in self._pieces]
        self._snr_sums, self._snr_counts = np.zeros((2, bins.shape[0] * bins.shape[1]))

    def _within(self, region: Region) -> Placed:
        inlines = np.array([region[0].start, region[0].stop], self._placed.bins.dtype)
        strip = self._placed[slice(*np.searchsorted(self._placed.bins[:, 0], inlines))]
        inside, bins = within(strip.bins, region)
        return Placed(strip.traces[inside], bins, strip.shifts[inside])

    def jobs(self) -> Iterator[PrestackJob]:
        for piece in self._pieces:
            region, is_own = piece.region, piece.is_own
            yield PrestackJob(
                axes=tuple(axis[part] for axis, part in zip(self._bins.axes, region, strict=True)),
                placed=self._within(region),
                model=self._model,
                code=self._code,
                slots=np.ravel_multi_index(tuple(np.ogrid[region]), self._bins.shape),
                fill=self._fill[region] & is_own,
                hidden=self._hidden[region] & is_own,
            )

    def layout(self) -> Layout:
        return fresh_layout(self.contents.source, self._fill.size)

    def begin(self, out: BinaryIO) -> Layout:
        source = self.contents.source
        own_floats = self.contents.su_floats.keys() & {su.SAMPLE_STEP, su.FIRST_SAMPLE}
        model = source.records(np.array([self._model]))
        same = {byte: source.field(model, byte) for byte in (*_SAMPLING, *(own_floats if source.is_su else _SCALING))}
        write_fresh(out, source, self.layout(), self._bins.offset_vectors.size, RegularHeaders(self._bins, same))
        return self.layout()

    def review(self, done: Done) -> Iterator[str]:
        is_rated = np.isfinite(done.snr)
        midpoints = done.filled[is_rated] // self._bins.offset_vectors.size
        np.add.at(self._snr_sums, midpoints, done.snr[is_rated])
        np.add.at(self._snr_counts, midpoints, 1)
        yield from done.notes

    def picture(self, out: TraceFile) -> Any:
        from proxqn import plot

        bins, source = self._bins, self.contents.source
        fold = np.zeros(bins.shape[:2], int)
        np.add.at(fold, tuple(self._placed.bins[:, :2].T), 1)
        # The gather is a typical one: of the fuller half, the nearest to the middle.
        fuller = np.argwhere(fold >= np.median(fold[fold > 0]))
        inline, crossline = fuller[abs(fuller - np.array(fold.shape) / 2).sum(axis=1).argmin()]
        own = self._within(
            (slice(inline, inline + 1), slice(crossline, crossline + 1), *map(slice, (0, 0), bins.shape[2:]))
        )
        count = bins.offset_vectors.size
        after = out.samples(out.records((inline * bins.shape[1] + crossline) * count + np.arange(count)))
        before = np.zeros_like(after)
        recorded = without_nulls(source.samples(source.records(own.traces)), self.contents.nulls)
        before[own.bins[:, 2] * bins.shape[3] + own.bins[:, 3]] = recorded
        order = np.argsort(abs(bins.offset_vectors).ravel(), kind="stable")
        snr = self._snr_sums / np.where(self._snr_counts > 0, self._snr_counts, np.nan)
        name = f"bin {bins.inlines[inline]}, {bins.crosslines[crossline]}"
        return plot.survey(
            {"fold before": fold, "estimated SNR after, dB": snr.reshape(fold.shape)},
            (bins.inlines, bins.crosslines),
            {f"{name} before": before[order], f"{name} after": after[order]},
        )

    def summary(self, totals: Totals, target: str) -> Iterator[str]:
        unused = int(self.contents.is_live.sum()) - self._placed.traces.size
        if unused:
            yield f"did not use {counted(unused, 'trace')} beyond --max-offset"
        reasons = {
            "beyond --max-offset": self._beyond,
            "too far from any trace": self._fill.size - sum(self.sizes) - self._beyond + totals.too_few,
            "for which the live traces foretell nothing but zeros": totals.silent,
        }
        yield from (f"left {counted(count, 'bin')} dead {reason}" for reason, count in reasons.items() if count)
        given = f"{counted(self._placed.traces.size, 'trace')} in {counted(self._live_bins, 'bin')}"
        yield f"made {counted(totals.filled, 'trace')} from {given}; wrote {target}"
