"""What ``regularise`` is to do."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from proxqn.seismic import codes, fields
from proxqn.seismic.files import su
from proxqn.seismic.files.layout import Layout
from proxqn.seismic.files.nulls import without_nulls
from proxqn.seismic.files.traces import TraceFile
from proxqn.seismic.gathers import choose_recipe
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.inspection import Contents
from proxqn.seismic.journal import Totals
from proxqn.seismic.methods.recipe import has_time_axis
from proxqn.seismic.methods.validation import decibels
from proxqn.seismic.pieces import FEWEST_LIVE, Piece, cut
from proxqn.seismic.prestack import reciprocity
from proxqn.seismic.prestack.binning import Placed, bin_survey, check_flags
from proxqn.seismic.prestack.jobs import PrestackJob
from proxqn.seismic.prestack.outputs import Output, RegularOutput, TemplateOutput
from proxqn.seismic.prestack.positions import read_positions
from proxqn.seismic.work import Done, Reader, hide

_SAMPLING = (fields.DELAY, fields.SAMPLES, fields.INTERVAL)
_SCALING = (fields.TIME_SCALAR, fields.WEIGHTING, fields.TRANSDUCTION, fields.TRANSDUCTION_EXPONENT)
_HIDDEN_FOR_RECIPROCITY = 0.15


def _check(contents: Contents) -> None:
    source = contents.source
    if source.shape is not None:
        raise ValueError("regularise needs trace headers, which a .npy file lacks; use proxqn.seismic.regularise")
    if not has_time_axis(np.empty(source.layout.samples)):
        raise ValueError(f"IN has {source.layout.samples} samples a trace; at least 8 are needed")
    components = np.setdiff1d(codes.plain(contents.headers[fields.CODE][contents.is_live]), [codes.UNKNOWN])
    if components.size > 1:
        raise ValueError(f"IN mixes the components {components.tolist()} (bytes 29-30); give each a file of its own")


class PrestackPlan:
    """See `Workload`."""

    def __init__(self, contents: Contents, options: Namespace):
        check_flags(options)
        _check(contents)
        self.contents, self._options = contents, options
        positions = read_positions(contents.headers, contents.is_live, "IN", ignores_offsets=options.ignore_offsets)
        self._bins, own, swapped = bin_survey(contents, positions, options)
        self._own, bins = own, self._bins
        self._unused = int(positions.is_placed.sum()) - own.traces.size
        self.description = str(bins)
        contents.check_one_interval(own.traces)
        self._model = int(own.traces[np.argsort(contents.calibration().delays[own.traces])[own.traces.size // 2]])
        self._code = int(codes.plain(contents.headers[fields.CODE][own.traces]).max()) or codes.LIVE
        self._live_bins = int(own.where.mask(bins.shape).sum())
        if self._live_bins < FEWEST_LIVE:
            cause = positions.doubt or "give a smaller --bin or --offset-bin"
            raise ValueError(f"all traces fall in {counted(self._live_bins, 'bin')}; {cause}")

        self._placed = own if options.reciprocal == "no" else Placed.joined([own, swapped])
        self._objection = None
        if options.reciprocal in (None, "auto") and swapped.traces.size:
            self._objection = self._test_reciprocity()
            self._placed = own if self._objection else self._placed

        live = self._placed.where.mask(bins.shape)
        self._output: Output
        if options.like:
            is_reciprocal = options.reciprocal != "no" and not self._objection
            self._output = TemplateOutput(contents, bins, live, options, is_reciprocal=is_reciprocal)
        else:
            self._output = RegularOutput(contents, positions, bins, live, options)
        self.checksum = contents.checksum ^ (self._output.checksum << 32)
        self.notes = [*positions.notes, *self._output.notes()]
        self._is_hidden = self._hiding(options.test_fraction)
        to_do = self._output.wanted | (live & bool(options.residual or options.add_back))
        self._pieces = list(cut(live, to_do, len(bins.shape)))
        self.sizes = [self._output.targets(piece.core).traces.size for piece in self._pieces]
        self._snr_sums, self._snr_counts = np.zeros((2, *bins.shape[:2]))

    def _hiding(self, fraction: float) -> np.ndarray:
        """Mark the traces of IN that lie in a random share of the live bins."""
        own, is_hidden = self._own, np.zeros(self.contents.source.count, bool)
        is_hidden[own.traces] = hide(own.where.mask(self._bins.shape), fraction)[tuple(own.bins.T)]
        return is_hidden

    def _job(self, piece: Piece, targets: Placed, is_hidden: np.ndarray) -> PrestackJob:
        placed = self._placed.within(piece.region)
        return PrestackJob(
            axes=tuple(axis[part] for axis, part in zip(self._bins.axes, piece.region, strict=True)),
            placed=placed,
            targets=targets[piece.is_own[tuple(targets.bins.T)]],
            is_own=piece.is_own,
            is_hidden=is_hidden[placed.traces],
            model=self._model,
            code=self._code,
            on_grid=not self._options.like,
            keeps_residuals=bool(self._options.residual),
        )

    def _test_reciprocity(self) -> str | None:
        region = reciprocity.sample_region(self._placed, self._bins.shape)
        sample = self._job(Piece(region, region), self._own[:0], self._hiding(_HIDDEN_FOR_RECIPROCITY))
        reader = Reader(self.contents.source, self.contents.calibration(), choose_recipe())
        return reciprocity.objection(sample, reader)

    def jobs(self) -> Iterator[PrestackJob]:
        return (self._job(piece, self._output.targets(piece.region), self._is_hidden) for piece in self._pieces)

    def layout(self) -> Layout:
        return self._output.layout

    def begin(self, out: BinaryIO) -> Layout:
        source = self.contents.source
        own_floats = self.contents.su_floats.keys() & {su.SAMPLE_STEP, su.FIRST_SAMPLE}
        model = source.records(np.array([self._model]))
        self._output.begin(
            out, {byte: source.field(model, byte) for byte in (*_SAMPLING, *(own_floats if source.is_su else _SCALING))}
        )
        return self.layout()

    def review(self, done: Done) -> Iterator[str]:
        is_rated = np.isfinite(done.snr)
        if is_rated.any():
            lines = tuple(map(np.searchsorted, self._bins.axes[:2], done.positions[is_rated].T))
            np.add.at(self._snr_sums, lines, done.snr[is_rated])
            np.add.at(self._snr_counts, lines, 1)
        yield from done.notes

    def picture(self, out: TraceFile, residual: TraceFile | None) -> Any:
        from proxqn import plot

        bins = self._bins
        fold = np.zeros(bins.shape[:2], int)
        np.add.at(fold, tuple(self._own.bins[:, :2].T), 1)
        # The gather is a typical one: of the fuller half, the nearest to the middle.
        fuller = np.argwhere(fold >= np.median(fold[fold > 0]))
        inline, crossline = fuller[abs(fuller - np.array(fold.shape) / 2).sum(axis=1).argmin()]
        region = (slice(inline, inline + 1), slice(crossline, crossline + 1), *map(slice, (0, 0), bins.shape[2:]))
        offsets = abs(bins.offset_vectors).ravel()
        order = np.argsort(offsets, kind="stable")

        def gather(file: TraceFile, placed: Placed) -> np.ndarray:
            traces = np.zeros((offsets.size, file.layout.samples))
            if placed.traces.size:
                samples = without_nulls(file.samples(file.records(placed.traces)), self.contents.nulls)
                traces[placed.bins[:, 2] * bins.shape[3] + placed.bins[:, 3]] = samples
            return traces[order]

        name, own = f"bin {bins.inlines[inline]}, {bins.crosslines[crossline]}", self._own.within(region)
        panels = {
            f"{name} before": gather(self.contents.source, own),
            f"{name} after": gather(out, self._output.targets(region)),
        }
        panels |= {"residual": gather(residual, own)} if residual else {}
        snr = self._snr_sums / np.where(self._snr_counts > 0, self._snr_counts, np.nan)
        maps = {"fold before": fold, "estimated SNR after, dB": snr}
        return plot.survey(maps, bins.axes[:2], panels, times=self.contents.times(self._model), offsets=offsets[order])

    def summary(self, totals: Totals, target: str) -> Iterator[str]:
        if self._unused:
            yield f"did not use {counted(self._unused, 'trace')} beyond --max-offset"
        if self._objection:
            yield f"{self._objection}; --reciprocal yes overrides that"
        elif self._placed.is_swapped.any():
            yield "each trace also counted with its source and receiver swapped; --reciprocal no prevents that"
        reasons = self._output.left | {
            "with too few live traces around them": totals.too_few,
            "for which the live traces predict nothing but zeros": totals.silent,
        }
        yield from (
            f"left {counted(count, self._output.noun)} dead {reason}" for reason, count in reasons.items() if count
        )
        given = f"{counted(self._own.traces.size, 'trace')} in {counted(self._live_bins, 'bin')}"
        yield f"made {counted(totals.filled, 'trace')} from {given}; wrote {target}"
        if totals.expected_energy:
            of = "before the residual was added back" if self._options.add_back else "of the new traces"
            yield f"estimated SNR {of}: {decibels(totals.expected_energy, totals.expected_error):.1f} dB"
