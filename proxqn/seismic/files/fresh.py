"""A new file in the format of an old one, all of whose traces are dead until they are filled."""

from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from proxqn.seismic import codes, fields
from proxqn.seismic.fields import Headers
from proxqn.seismic.files import layout as binary
from proxqn.seismic.files.layout import Layout
from proxqn.seismic.files.traces import TraceFile

_AUXILIARY_TRACES, _SORTING = (3215, "u2"), (3229, "i2")
_BY_CDP = 2


def fresh_layout(source: TraceFile, count: int) -> Layout:
    """Return the layout of `source` for so many traces, without further trace headers."""
    return replace(source.layout, header=fields.HEADER_SIZE, count=count)


def _head(head: bytearray, layout: Layout, fold: int) -> bytearray:
    if layout.revision is None:
        return head
    values = {binary.ENSEMBLE_TRACES: fold, binary.FOLD: fold, _AUXILIARY_TRACES: 0, _SORTING: _BY_CDP}
    if layout.revision == 2:
        more_headers = binary.MORE_HEADERS[bool(head[binary.MINOR[0] - 1])]
        values |= {binary.LONG_ENSEMBLE_TRACES: fold, binary.LONG_FOLD: fold, binary.TRACE_COUNT: layout.count}
        values[more_headers] = 0
    for field, value in values.items():
        binary.store_count(head, layout.order, field, value)
    return head


def write_fresh(
    out: BinaryIO, source: TraceFile, layout: Layout, fold: int, headers: Callable[[np.ndarray], Headers]
) -> None:
    """Write ensembles of `fold` silent traces. `headers` gives the fields of any traces; the other fields are zero."""
    surroundings = source.surroundings()
    out.write(_head(bytearray(surroundings[: layout.first]), layout, fold))
    fresh = TraceFile(source.path, layout)
    for batch in fresh.batches():
        records = np.zeros((batch.size, layout.stride), np.uint8)
        for byte, values in headers(batch).items():
            fresh.store(records, byte, values)
        out.write(records.data)
    out.write(surroundings[layout.first :])


def layout_like(template: TraceFile, source: TraceFile) -> Layout:
    """Return the layout of `template`, with the samples of `source`."""
    ours, theirs = source.layout, template.layout
    if template.is_su != source.is_su or template.shape is not None:
        raise ValueError("--like must have the format of IN; convert it")
    if theirs.header > fields.HEADER_SIZE and (theirs.samples, theirs.interval) != (ours.samples, ours.interval):
        raise ValueError("--like has further trace headers, which state another sampling than that of IN; resample IN")
    return replace(theirs, format=ours.format, samples=ours.samples, interval=ours.interval)


def write_like(out: BinaryIO, template: TraceFile, layout: Layout, same: Headers) -> None:
    """Write silent traces with the headers of `template`, but for the fields that are the `same` for all."""
    surroundings = template.surroundings()
    head = bytearray(surroundings[: layout.first])
    if layout.revision is not None:
        binary.store_sampling(head, layout)
    out.write(head)
    fresh = TraceFile(template.path, layout)
    for batch in fresh.batches():
        records = np.zeros((batch.size, layout.stride), np.uint8)
        records[:, : layout.header] = template.records(batch)[:, : layout.header]
        own = fresh.field(records, fields.CODE)
        for byte, values in (same | {fields.CODE: np.where(codes.is_auxiliary(own), own, codes.DEAD)}).items():
            fresh.store(records, byte, values)
        out.write(records.data)
    out.write(surroundings[layout.first :])
