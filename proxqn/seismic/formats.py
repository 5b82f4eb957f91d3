"""SEG-Y, SU and NumPy files as numbered traces that can be replaced in place."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import segyio

_DEAD, _LIVE = 2, 1
_SAMPLE_FORMATS = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
_ALIASES = {"fldr": 9, "ffid": 9, "ep": 17, "cdp": 21, "cmp": 21, "iline": 189, "xline": 193}


def cast(samples: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert to the file's sample type. Integers are rounded and clipped, never wrapped."""
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        top = float(limits.max) if limits.bits < 64 else np.nextafter(float(limits.max), 0)
        samples = np.clip(np.rint(samples.astype(float)), limits.min, top)
    return np.ascontiguousarray(samples, dtype)


class ArrayFile:
    """A .npy file, which holds one gather or cube."""

    def __init__(self, path: Path, writable: bool):
        try:
            self.array = np.lib.format.open_memmap(path, "r+" if writable else "r")
        except (ValueError, EOFError) as error:
            raise ValueError(f"{path.name} is cut off or is not a .npy file of numbers") from error
        if self.array.ndim not in (2, 3) or self.array.dtype.kind not in "iufc" or self.array.size == 0:
            raise ValueError(f"{path.name} must hold a 2-D or 3-D array of numbers, got shape {self.array.shape}")
        self.count = self.array.size // self.array.shape[-1]
        self.flagged = np.zeros(self.count, bool)

    def gathers(self, key: str | None) -> list[tuple[str, np.ndarray]]:
        if key is not None:
            raise ValueError("--key needs trace headers, which a .npy file lacks")
        return [("the array", np.arange(self.count).reshape(self.array.shape[:-1]))]

    def read(self, traces: np.ndarray) -> np.ndarray:
        return np.array(self.array[np.unravel_index(traces, self.array.shape[:-1])])

    def write(self, trace: int, samples: np.ndarray) -> None:
        self.array[np.unravel_index(trace, self.array.shape[:-1])] = cast(samples, self.array.dtype)

    def close(self) -> None:
        self.array.flush()


def _byte_order(path: Path, su: bool) -> str:
    with path.open("rb") as file:
        head = file.read(3600)
    orders, size = ("big", "little"), path.stat().st_size
    if not su:
        fits = [o for o in orders if int.from_bytes(head[3224:3226], o) in _SAMPLE_FORMATS]  # type: ignore[arg-type]
    else:
        counts = {o: int.from_bytes(head[114:116], o) for o in orders}  # type: ignore[arg-type]
        fits = [o for o in orders if counts[o] and size % (240 + 4 * counts[o]) == 0]
        # If both fit, the wrong order shows as floats with wild exponents.
        samples = np.frombuffer(head[240 : 240 + 4 * min((len(head) - 240) // 4, *counts.values())], np.uint8)
        fits.sort(key=lambda o: np.std(samples[0 if o == "big" else 3 :: 4] & 127) if samples.size else 0)
    if not fits:
        raise ValueError(f"{path.name} is cut off or is not a {'Seismic Unix' if su else 'SEG-Y'} file")
    return fits[0]


class TraceFile:
    """A SEG-Y or SU file, in either byte order."""

    def __init__(self, path: Path, writable: bool, su: bool):
        opener, order = segyio.su.open if su else segyio.open, _byte_order(path, su)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.file: Any = opener(str(path), "r+" if writable else "r", ignore_geometry=True, endian=order)
        except (RuntimeError, OSError, IndexError, ValueError) as error:
            raise ValueError(f"{path.name} is cut off, or its traces differ in length; check the copy") from error
        self.count = self.file.tracecount
        self.flagged = self._header(29) == _DEAD
        self._order, self._path = order, path
        self._stride = 240 + len(self.file.samples) * self.file.dtype.itemsize
        self._first = path.stat().st_size - self.count * self._stride
        self._revived: list[int] = []

    def _header(self, byte: int) -> np.ndarray:
        return self.file.attributes(byte)[:]

    def _cube(self) -> np.ndarray | None:
        (rows, i), (columns, j) = (np.unique(self._header(byte), return_inverse=True) for byte in (189, 193))
        if min(rows.size, columns.size) < 2 or rows.size * columns.size != self.count:
            return None
        grid = np.full((rows.size, columns.size), -1)
        grid[i, j] = np.arange(self.count)
        return grid if grid.min() >= 0 else None

    def gathers(self, key: str | None) -> list[tuple[str, np.ndarray]]:
        """Return the name and trace numbers of each gather, or of the one cube."""
        if key is None and (cube := self._cube()) is not None:
            return [("the cube", cube)]
        fields = {name.lower(): byte for name, byte in segyio.tracefield.keys.items()} | _ALIASES
        name = key or "FieldRecord"
        byte = int(name) if name.isdigit() else fields.get(name.lower())
        if byte not in fields.values() or byte is None:
            raise ValueError(f"--key {name} is not a trace header; use a segyio name such as CDP, or its byte")
        values = self._header(byte)
        order = np.argsort(values, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
        return [(f"{name} {values[group[0]]}", group) for group in groups]

    def read(self, traces: np.ndarray) -> np.ndarray:
        return np.array([self.file.trace.raw[int(i)] for i in traces.flat]).reshape(*traces.shape, -1)

    def write(self, trace: int, samples: np.ndarray) -> None:
        self.file.trace[int(trace)] = cast(samples, self.file.dtype)
        self._revived.append(int(trace))

    def close(self) -> None:
        self.file.close()
        if self._revived:
            with self._path.open("r+b") as file:  # Two bytes each, so the rest of the header cannot change.
                for trace in self._revived:
                    file.seek(self._first + trace * self._stride + 28)
                    file.write(_LIVE.to_bytes(2, self._order))  # type: ignore[arg-type]


def open_traces(path: Path, suffix: str, writable: bool = False) -> ArrayFile | TraceFile:
    """Open `path` in the format that `suffix` names. Any but .npy and .su means SEG-Y."""
    kind = suffix.lower()
    return ArrayFile(path, writable) if kind == ".npy" else TraceFile(path, writable, kind == ".su")
