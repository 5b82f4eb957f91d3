"""SEG-Y, SU and NumPy files as numbered traces. They are read a few at a time, never mapped or loaded whole."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from proxqn.seismic import codes, fields, units
from proxqn.seismic.fields import Headers
from proxqn.seismic.files.entries import standard
from proxqn.seismic.files.extension import Extension
from proxqn.seismic.files.layout import (
    ENSEMBLE_TRACES,
    FOLD,
    LONG_ENSEMBLE_TRACES,
    LONG_FOLD,
    TRACE_COUNT,
    Layout,
    header_field,
    segy_layout,
    store_count,
    su_layout,
)
from proxqn.seismic.files.samples import SampleFormat, find_format

_BATCH_BYTES = 1 << 21


class Growth(NamedTuple):
    """How a file with new traces differs from its source."""

    sources: np.ndarray  # for each trace, the source's trace whose header it starts from
    is_new: np.ndarray  # Such a trace is dead until it is filled.
    headers: Headers  # the fields that change
    counts: dict[int, int]  # what each number of traces that a header may state becomes
    shape: tuple[int, ...]  # of the first gather's traces


class TraceFile:
    """A SEG-Y or SU file."""

    shape: tuple[int, ...] | None = None  # of the traces, if the format itself says how they are laid out

    def __init__(self, path: Path, layout: Layout):
        self.path = path
        self.layout = layout

    @property
    def count(self) -> int:
        return self.layout.count

    @property
    def is_su(self) -> bool:
        return self.layout.revision is None and self.shape is None

    def describe(self) -> str:
        layout = self.layout
        kind = "Seismic Unix" if self.is_su else f"SEG-Y revision {layout.revision}"
        order = "big" if layout.order == ">" else "little"
        return f"{kind}, {order}-endian, {layout.count} traces of {layout.samples} {layout.format.name} samples"

    def batches(self, count: int | None = None) -> Iterator[np.ndarray]:
        """Yield the numbers up to `count`, by default those of all traces, in pieces of a few megabytes."""
        count = self.count if count is None else count
        size = max(_BATCH_BYTES // self.layout.stride, 1)
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def records(self, traces: np.ndarray) -> np.ndarray:
        """Return the bytes of these traces, a row each."""
        layout = self.layout
        rows = np.empty((traces.size, layout.stride), np.uint8)
        starts = np.flatnonzero(np.diff(traces, prepend=-2) != 1)
        with self.path.open("rb") as file:
            for start, stop in zip(starts, [*starts[1:], traces.size], strict=True):
                file.seek(layout.first + int(traces[start]) * layout.stride)
                if file.readinto(rows[start:stop].reshape(-1).data) != (stop - start) * layout.stride:
                    raise OSError(f"{self.path.name} changed while it was being read")
        return rows

    def samples(self, records: np.ndarray) -> np.ndarray:
        return self.layout.format.decode(records[:, self.layout.header :], self.layout.order)

    def _raw(self, records: np.ndarray, byte: int) -> np.ndarray:
        """Return a view of the bytes of one field, or zeros if the layout has given them to another."""
        entries = self.layout.entries
        entry = entries.get(byte) or standard(byte)
        is_taken = any(-other.size < other.byte - byte < entry.size for other in entries.values())
        if is_taken and byte in fields.USUAL and byte not in entries:
            return np.zeros((len(records), entry.size), np.uint8)
        return records[:, entry.byte - 1 : entry.byte - 1 + entry.size]

    def field(self, records: np.ndarray, byte: int) -> np.ndarray:
        """Return one field of `records`, in the unit that its scalar multiplies. An unscaled one has 64 bits."""
        entry, raw, order = self.layout.entries.get(byte) or standard(byte), self._raw(records, byte), self.layout.order
        values = (find_format("ibm").decode(raw, order) if entry.kind == "ibm" else raw.view(order + entry.kind))[:, 0]
        return values.astype(np.int32) if entry.is_scaled else np.nan_to_num(values) / self._factors(records, byte)

    def store(self, records: np.ndarray, byte: int, values: np.ndarray) -> None:
        """Write one field, as `field` gives it. Its scalar must be in place."""
        entry, order = self.layout.entries.get(byte) or standard(byte), self.layout.order
        column = np.broadcast_to(values if entry.is_scaled else values * self._factors(records, byte), len(records))[
            :, None
        ]
        is_ibm = entry.kind == "ibm"
        self._raw(records, byte)[:] = (
            find_format("ibm").encode(column, order)
            if is_ibm
            else column.astype(order + entry.kind, order="C").view(np.uint8)
        )

    def headers(self, records: np.ndarray, wanted: Iterable[int]) -> Headers:
        headers = {byte: self.field(records, byte) for byte in wanted}
        if (extension := self._extension(records)) is None:
            return headers
        return {byte: extension.overridden(byte, headers[byte], self._factors(records, byte)) for byte in headers}

    def _extension(self, records: np.ndarray) -> Extension | None:
        return Extension(records, self.layout.order) if self.layout.header > fields.HEADER_SIZE else None

    def _factors(self, records: np.ndarray, byte: int) -> np.ndarray | int:
        return units.factor(self.field(records, fields.SCALAR_OF[byte])) if byte in fields.SCALAR_OF else 1

    def is_mislabelled(self, records: np.ndarray) -> bool:
        return self.layout.format.looks_like_ieee(records[:, self.layout.header :], self.layout.order)

    def _head(self, growth: Growth) -> bytes:
        """Return what precedes the traces, with the counts that new traces change."""
        layout = self.layout
        head = bytearray(self._bytes(0, layout.first))
        if layout.revision is None:
            return bytes(head)
        updates = dict.fromkeys((ENSEMBLE_TRACES, FOLD), growth.counts)
        if layout.revision == 2:
            updates |= dict.fromkeys((LONG_ENSEMBLE_TRACES, LONG_FOLD), growth.counts)
            updates[TRACE_COUNT] = {layout.count: growth.sources.size}
        for field, changes in updates.items():
            stated = int(header_field(head, layout.order, field)[0])
            store_count(head, layout.order, field, changes.get(stated, stated))
        return bytes(head)

    def _renew(self, records: np.ndarray, growth: Growth, batch: np.ndarray) -> None:
        """Give a batch of copied records their new headers."""
        is_new = growth.is_new[batch]
        if extension := self._extension(records):
            extension.clear_ends(is_new)
        for byte, all_values in growth.headers.items():
            values, short = all_values[batch], self.field(records, byte)
            if extension and fields.is_long(values):
                extension.update(byte, values, self._factors(records, byte), is_new)
                rounded = np.where(abs(values) < np.iinfo(np.int32).max, values.round(), 0)
                values = np.where(is_new | (byte not in fields.MEASURES), rounded, short)
            self.store(records, byte, values)
        self.store(records, fields.CODE, np.where(is_new, codes.DEAD, self.field(records, fields.CODE)))

    def copy_to(self, out: BinaryIO, growth: Growth | None) -> None:
        """Write this file to `out`, with room for any new traces."""
        layout = self.layout
        growth = growth or self._no_growth()
        out.write(self._head(growth))
        for batch in self.batches(growth.sources.size):
            records = self.records(growth.sources[batch])
            records[growth.is_new[batch], layout.header :] = 0
            if growth.headers:
                self._renew(records, growth, batch)
            out.write(records.data)
        out.write(self._bytes(layout.end))

    def copy_headers_to(self, out: BinaryIO) -> None:
        """Write this file to `out`, with zeros for all samples."""
        self.copy_to(out, self._no_growth()._replace(is_new=np.ones(self.count, bool)))

    def layout_of_copy(self, growth: Growth | None) -> Layout:
        growth = growth or self._no_growth()
        return replace(self.layout, first=len(self._head(growth)), count=growth.sources.size)

    def surroundings(self) -> bytes:
        """Return all that is not a trace."""
        return self._bytes(0, self.layout.first) + self._bytes(self.layout.end)

    def _bytes(self, start: int, count: int = -1) -> bytes:
        """Return `count` bytes from `start`, or by default all the rest."""
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(count)

    def _no_growth(self) -> Growth:
        return Growth(np.arange(self.count), np.zeros(self.count, bool), {}, {}, self.shape or ())


class ArrayFile(TraceFile):
    """A .npy file, which holds one gather or cube and no headers."""

    def __init__(self, path: Path):
        try:
            array = np.lib.format.open_memmap(path, "r")
        except (ValueError, EOFError) as error:
            raise ValueError(f"{path.name} is cut off or is not a .npy file of numbers") from error
        if not 2 <= array.ndim <= 5 or array.dtype.kind not in "iufc" or array.size == 0:
            raise ValueError(f"{path.name} must hold an array of numbers with 2 to 5 axes, got shape {array.shape}")
        self.shape = array.shape[:-1]
        self._dtype = array.dtype
        self._is_scattered = not array.flags.c_contiguous  # Fortran order has no whole traces.
        layout = Layout(
            order=">" if array.dtype.str[0] == ">" else "<",
            format=SampleFormat(array.dtype.name, array.itemsize, array.dtype.str[1:]),
            samples=array.shape[-1],
            first=array.offset,
            header=0,
            count=array.size // array.shape[-1],
        )
        super().__init__(path, layout)

    def describe(self) -> str:
        return f"NumPy array, {self.count} traces of {self.layout.samples} {self.layout.format.name} samples"

    def records(self, traces: np.ndarray) -> np.ndarray:
        if not self._is_scattered:
            return super().records(traces)
        array = np.lib.format.open_memmap(self.path, "r")
        return np.ascontiguousarray(array[np.unravel_index(traces, array.shape[:-1])]).view(np.uint8)

    def headers(self, records: np.ndarray, wanted: Iterable[int]) -> Headers:
        return {byte: np.zeros(len(records), np.int32) for byte in wanted}

    def _head(self, growth: Growth) -> bytes:
        if growth.shape == self.shape and not self._is_scattered:
            return super()._head(growth)
        head = io.BytesIO()
        shape = (*map(int, growth.shape), self.layout.samples)
        np.lib.format.write_array_header_1_0(head, {"descr": self._dtype.str, "fortran_order": False, "shape": shape})
        return head.getvalue()

    def _renew(self, records: np.ndarray, growth: Growth, batch: np.ndarray) -> None:
        """There are no headers to change."""


def write_traces(
    out: BinaryIO, layout: Layout, traces: np.ndarray, samples: np.ndarray, code: int | None
) -> np.ndarray:
    """Replace the samples of `traces` in the file `out`, and their code if one is given. No other byte changes.

    A trace that would hold nothing but zeros is left as it is. Return a mask of those that were written.
    """
    if not traces.size:
        return np.zeros(0, bool)
    rows = layout.format.encode(samples, layout.order)
    has_signal = np.count_nonzero(layout.format.decode(rows, layout.order), axis=1) > 0
    entry = layout.entries.get(fields.CODE) or standard(fields.CODE)
    for trace, row in zip(traces[has_signal].tolist(), rows[has_signal], strict=True):
        start = layout.first + trace * layout.stride
        if code is not None and layout.header:
            out.seek(start + entry.byte - 1)
            out.write(np.array(code, layout.order + entry.kind).tobytes())
        out.seek(start + layout.header)
        out.write(row.tobytes())
    return has_signal


def kind_of(path: Path) -> str:
    """Return the format that the extension of `path` names. Any but .npy and .su means SEG-Y."""
    return {".npy": "npy", ".su": "su"}.get(path.suffix.lower(), "segy")


def open_traces(path: Path, override: SampleFormat | None = None, label: str = "IN") -> TraceFile:
    if not path.is_file():
        raise ValueError(f"{label}, {path}, is not a file")
    if kind_of(path) == "segy":
        return TraceFile(path, segy_layout(path, override))
    if override is not None:
        raise ValueError("--format applies only to SEG-Y; SU and .npy files have no format code to override")
    return ArrayFile(path) if kind_of(path) == "npy" else TraceFile(path, su_layout(path))
