"""A new file in the format of an old one, all of whose traces are dead until they are filled."""

from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from proxqn.seismic import fields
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
            fresh.field(records, byte)[:] = values
        out.write(records.data)
    out.write(surroundings[layout.first :])
