"""Where the traces of a SEG-Y or SU file lie.

Headers are often wrong, so each reading that they allow is tried against the size of the file and against
the trace headers. segyio is of no use for this: it takes the binary header at its word, and reads neither
the stanzas nor the further trace headers of revision 2.
"""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from proxqn.seismic import fields
from proxqn.seismic.files.entries import Entry, read_stanza
from proxqn.seismic.files.samples import FORMATS, IEEE, UNREAD, SampleFormat

TEXT_SIZE = 3200
HEAD_SIZE = 3600
# Fields of the binary header: the first byte, counted from 1, and the NumPy type.
ENSEMBLE_TRACES, FOLD, TRACE_COUNT = (3213, "u2"), (3227, "u2"), (3513, "u8")
LONG_ENSEMBLE_TRACES, LONG_FOLD, _LONG_INTERVAL = (3261, "u4"), (3293, "u4"), 3273
_BYTE_ORDER, _IN_PAIRS = (3297, "u4"), (0x02010403, 0x03040102)
_INTERVAL, _SAMPLES, _FORMAT = (3217, "u2"), (3221, "u2"), (3225, "i2")
_MAJOR, MINOR, _STANZAS = (3501, "u1"), (3502, "u1"), (3505, "i2")
_LONG_SAMPLES, _FIRST_TRACE, _TRAILERS = (3269, "u4"), (3521, "u8"), (3529, "i4")
MORE_HEADERS = ((3507, "u4"), (3507, "u2"))  # in revision 2.0, and in 2.1
_OWN_HEADERS = (fields.HEADER_SIZE + 157, "u2")  # in a trace's first further header

_END_TEXT = re.compile(r"\(\(\s*seg\s*:\s*end\s*text\s*\)\)", re.IGNORECASE)
_MOST_STANZAS = 2**15
_MOST_HEADERS = 255
_PRINTABLE = 0.9  # of the characters of a stanza


@dataclass(frozen=True, kw_only=True)
class Layout:
    order: str  # "<" or ">"
    format: SampleFormat
    samples: int
    first: int = 0  # bytes before the first trace
    header: int = fields.HEADER_SIZE  # bytes before each trace's samples
    count: int = 0
    revision: int | None = None  # None where there is no file header
    interval: float = 0  # microseconds, from the file header
    entries: dict[int, Entry] = dataclasses.field(
        default_factory=dict
    )  # the fields that are not as the standard has them
    notes: tuple[str, ...] = ()

    @property
    def stride(self) -> int:
        return self.header + self.samples * self.format.size

    @property
    def end(self) -> int:
        return self.first + self.count * self.stride


def header_field(head: bytearray, order: str, field: tuple[int, str]) -> np.ndarray:
    """Return a view of one field of the binary header."""
    return np.frombuffer(head, order + field[1], 1, field[0] - 1)


def store_count(head: bytearray, order: str, field: tuple[int, str], count: int) -> None:
    """Write a field of the binary header. A count that does not fit becomes 0, which stands for unknown."""
    view = header_field(head, order, field)
    view[0] = count if count <= np.iinfo(view.dtype).max else 0


def store_sampling(head: bytearray, layout: Layout) -> None:
    """Make the binary header state the samples of `layout`."""
    code = next(code for code, known in FORMATS.items() if known == layout.format)
    for place, value in ((_SAMPLES, layout.samples), (_INTERVAL, round(layout.interval)), (_FORMAT, code)):
        store_count(head, layout.order, place, value)
    if layout.revision == 2:
        store_count(head, layout.order, _LONG_SAMPLES, layout.samples)
        header_field(head, layout.order, (_LONG_INTERVAL, "f8"))[0] = layout.interval


class _Reader:
    def __init__(self, file: BinaryIO, order: str):
        self.file = file
        self.order = order
        self.size = file.seek(0, 2)

    def bytes(self, start: int, count: int) -> bytes:
        self.file.seek(min(start, self.size))
        return self.file.read(count)

    def number(self, field: tuple[int, str], start: int = 0) -> int:
        """Return a field of the header at `start`, or 0 beyond the end of the file."""
        dtype = np.dtype(self.order + field[1])
        raw = self.bytes(start + field[0] - 1, dtype.itemsize)
        return int(np.frombuffer(raw, dtype)[0]) if len(raw) == dtype.itemsize else 0

    def interval(self, revision: int) -> float:
        long = float(np.frombuffer(self.bytes(_LONG_INTERVAL - 1, 8), self.order + "f8")[0])
        return long if revision == 2 and 0 < long < np.inf else self.number(_INTERVAL)

    def samples_at(self, start: int) -> int:
        return self.number((fields.SAMPLES, "u2"), start)

    def texts(self, start: int) -> list[str]:
        """Return the stanza at `start`, read as ASCII and as EBCDIC."""
        raw = self.bytes(start, TEXT_SIZE)
        return [raw.decode("latin-1"), raw.decode("cp500")] if len(raw) == TEXT_SIZE else []

    def is_text(self, start: int) -> bool:
        shares = [np.mean([" " <= c <= "~" for c in text.rstrip("\0") or "\0"]) for text in self.texts(start)]
        return any(share >= _PRINTABLE for share in shares)

    def agreement(self, layout: Layout) -> int:
        """Return 2 if the trace headers confirm the layout, 1 if they at least agree with each other, or 0."""
        traces = {0, min(1, layout.count - 1), layout.count // 2, layout.count - 1}
        counts = {self.samples_at(layout.first + trace * layout.stride) for trace in traces}
        return 2 if counts == {layout.samples} else int(len(counts - {0}) <= 1)

    def varies_in_length(self, layout: Layout, trailer: int = 0) -> bool:
        """Say whether traces of the lengths in their own headers, not all alike, fill the file exactly."""
        place = layout.first
        strides = set()
        while place < self.size - trailer and (samples := self.samples_at(place)):
            further = self.number(_OWN_HEADERS, place) if layout.header > fields.HEADER_SIZE else 0
            header = fields.HEADER_SIZE * (1 + further) if further else layout.header
            strides.add(stride := header + samples * layout.format.size)
            place += stride
        return place == self.size - trailer and bool(strides - {layout.stride})


def _first_traces(reader: _Reader, revision: int, name: str) -> list[int]:
    """Return where the traces may start."""
    if revision == 2 and HEAD_SIZE <= (given := reader.number(_FIRST_TRACE)) <= reader.size:
        return [given]
    stanzas = reader.number(_STANZAS)
    if stanzas == -1:
        for start in range(HEAD_SIZE, min(reader.size, _MOST_STANZAS * TEXT_SIZE), TEXT_SIZE):
            if any(_END_TEXT.search(text) for text in reader.texts(start)):
                return [start + TEXT_SIZE]
        if reader.is_text(HEAD_SIZE):
            raise ValueError(f"{name} has extended text headers of unknown number, but no ((SEG: EndText)) to end them")
    if stanzas <= 0:
        return [HEAD_SIZE]
    declared = HEAD_SIZE + stanzas * TEXT_SIZE
    if reader.is_text(HEAD_SIZE):
        return [declared]
    # Revision 0 left these bytes unassigned, so they may be junk.
    return [declared, HEAD_SIZE] if revision else [HEAD_SIZE, declared]


def _trailer_sizes(reader: _Reader, revision: int) -> Iterator[int]:
    """Yield how many bytes may follow the traces."""
    declared = reader.number(_TRAILERS) if revision == 2 else 0
    size = 0
    if declared < 0:  # Their number is unknown.
        while size + TEXT_SIZE <= reader.size - HEAD_SIZE and reader.is_text(reader.size - size - TEXT_SIZE):
            size += TEXT_SIZE
    yield from range(size, 0, -TEXT_SIZE)
    yield max(declared, 0) * TEXT_SIZE


def _counted(reader: _Reader, layout: Layout) -> Layout | None:
    """Return `layout` with the number of its traces, if they fill the file."""
    stated = reader.number(TRACE_COUNT) if layout.revision == 2 else 0
    rest = reader.size - layout.first - stated * layout.stride
    if rest < 0:
        return None
    if stated and reader.number(_TRAILERS) and rest % TEXT_SIZE == 0:
        return replace(layout, count=stated)
    for trailer in _trailer_sizes(reader, layout.revision or 0):
        count, left_over = divmod(reader.size - layout.first - trailer, layout.stride)
        if count > 0 and not left_over:
            return replace(layout, count=count)
    return None


def _readings(reader: _Reader, sample_format: SampleFormat, name: str) -> Iterator[Layout]:
    """Yield the layouts that the headers allow, the likeliest first."""
    major = reader.number(_MAJOR) or reader.number(MINOR)  # Some writers swap the two.
    revision = major if major in (1, 2) else 0
    further = [reader.number(field) for field in MORE_HEADERS] if revision == 2 else []
    further = [count for count in further if 0 < count <= _MOST_HEADERS] or [0]
    for first, count in itertools.product(_first_traces(reader, revision, name), further):
        long_count = reader.number(_LONG_SAMPLES) if revision == 2 else 0
        for samples in dict.fromkeys([long_count, reader.number(_SAMPLES), reader.samples_at(first)]):
            if samples:
                yield Layout(
                    order=reader.order,
                    format=sample_format,
                    samples=samples,
                    first=first,
                    header=fields.HEADER_SIZE * (1 + count),
                    revision=revision,
                    interval=reader.interval(revision),
                )


def _misfit(name: str, reader: _Reader, layout: Layout, trailer: int = 0) -> ValueError:
    if reader.varies_in_length(layout, trailer):
        return ValueError(f"the traces of {name} differ in length, which we do not read; pad them to one length")
    if reader.size == layout.first + trailer:
        return ValueError(f"{name} holds no traces")
    for size in sorted({found.size for found in FORMATS.values()} - {layout.format.size}):
        other = _counted(reader, replace(layout, format=replace(layout.format, size=size)))
        if layout.revision is not None and other and other.count > 1 and reader.agreement(other) == 2:
            return ValueError(
                f"{name} is labelled {layout.format.name}, but its samples take {size} bytes; pass --format"
            )
    return ValueError(f"{name} is cut off: its size does not fit traces of {layout.samples} samples; check the copy")


def _byte_orders(file: BinaryIO, override: SampleFormat | None, name: str) -> list[tuple[_Reader, SampleFormat]]:
    readers = [_Reader(file, order) for order in "><"]
    if readers[0].size < HEAD_SIZE:
        raise ValueError(f"{name} is too short to be a SEG-Y file")
    if readers[0].number(_BYTE_ORDER) in _IN_PAIRS:
        raise ValueError(f"{name} has its bytes swapped in pairs (bytes 3297-3300), which we do not read; convert it")
    for reader in readers:
        code = reader.number(_FORMAT)
        if code in UNREAD and override is None:
            raise ValueError(f"{name} has sample format {code}, {UNREAD[code]}, which we do not read; convert it")
        if code in FORMATS or code in UNREAD:
            return [(reader, override or FORMATS[code])]
    if override is None:
        raise ValueError(
            f"{name} has the unknown sample format code {readers[0].number(_FORMAT)}; "
            "if it is SEG-Y, name the format, as in --format ieee"
        )
    return [(reader, override) for reader in readers]


def segy_layout(path: Path, override: SampleFormat | None = None) -> Layout:
    """Return the layout of a SEG-Y file. `override` replaces the format code."""
    with path.open("rb") as file:
        orders = _byte_orders(file, override, path.name)
        readings = [(reader, found) for reader, form in orders for found in _readings(reader, form, path.name)]
        if not readings:
            raise ValueError(f"{path.name} gives the number of samples in neither its file header nor its first trace")
        best, best_agreement = None, -1
        for reader, reading in readings:
            layout = _counted(reader, reading)
            agreement = -1 if layout is None else reader.agreement(layout)
            # A count that the file header contradicts needs the word of every trace.
            is_stated = reading.samples in (reader.number(_SAMPLES), reader.number(_LONG_SAMPLES))
            if agreement > best_agreement and (is_stated or agreement == 2):
                best, best_agreement = layout, agreement
        reader, likeliest = next((pair for pair in readings if pair[1].first <= pair[0].size), readings[0])
        trailer = next(_trailer_sizes(reader, likeliest.revision or 0))
        if best is None or (best_agreement == 0 and reader.varies_in_length(likeliest, trailer)):
            raise _misfit(path.name, reader, likeliest, trailer)
        entries, notes = read_stanza(reader.bytes(HEAD_SIZE, best.first - HEAD_SIZE))
        return replace(best, entries=entries, notes=tuple(notes))


def _exponent_spread(reader: _Reader, layout: Layout) -> float:
    """Return how wildly the exponents of the first samples vary, which shows a wrong byte order."""
    words = np.frombuffer(
        reader.bytes(layout.header, layout.stride * min(layout.count, 8) - layout.header), layout.order + "u4"
    )
    return float(np.std(words[words != 0] >> 23 & 255)) if words.any() else 0.0


def su_layout(path: Path) -> Layout:
    """Return the layout of a Seismic Unix file, in either byte order."""
    with path.open("rb") as file:
        readers = [_Reader(file, order) for order in "><"]
        if not readers[0].samples_at(0):
            raise ValueError(f"{path.name} is not a Seismic Unix file: its first trace has no samples")
        readings = [(r, Layout(order=r.order, format=IEEE, samples=r.samples_at(0))) for r in readers]
        fits = [(reader, layout) for reader, reading in readings if (layout := _counted(reader, reading))]
        fits = [(reader, layout) for reader, layout in fits if reader.agreement(layout)]
        if not fits:
            likeliest = max(readings, key=lambda pair: (pair[0].varies_in_length(pair[1]), -pair[1].samples))
            raise _misfit(path.name, *likeliest)
        return max(fits, key=lambda pair: (pair[0].agreement(pair[1]), -_exponent_spread(*pair)))[1]
