"""Public seismic data, the traces to remove from it, and files made of it. PROXQN_DATA names the data folder."""

import os
from pathlib import Path

import numpy as np
import segyio

from proxqn.problems import sparco

FOLDER = Path(os.environ["PROXQN_DATA"])
PATTERNS = ("random", "2×", "3×", "gaps")


def viking_shots():
    with segyio.open(FOLDER / "segy/viking_small.segy", ignore_geometry=True) as file:
        return np.split(file.trace.raw[:], 4)


def stacked_cube():
    return np.fromfile(FOLDER / "real3d.bin", "<f4").reshape(10, 100, 300)


def f3_cube():
    return segyio.tools.cube(FOLDER / "segy/f3.sgy").astype(float)


def mirrored(data, shape):
    """Return `data` cut to this shape, or grown to it by reflections."""
    data = data[tuple(map(slice, shape))].astype(np.float32)
    return np.pad(data, [(0, size - had) for size, had in zip(shape, data.shape, strict=True)], "symmetric")


def many_shots(count, samples=600):
    """Return the four Viking shots over and over, as (shots, traces, samples)."""
    shots = [mirrored(shot, (120, samples)) for shot in viking_shots()]
    return np.array([shots[number % 4] for number in range(count)])


def write_segy(path, traces, headers):
    """`headers` maps the first byte of a field to its value on each trace."""
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 4 * np.arange(traces.shape[1]), len(traces)
    columns = {byte: np.broadcast_to(np.rint(values), len(traces)).astype(int) for byte, values in headers.items()}
    with segyio.create(path, spec) as file:
        for number, trace in enumerate(traces):
            file.header[number] = {115: trace.size} | {byte: column[number] for byte, column in columns.items()}
            file.trace[number] = trace.astype(np.float32)


def write_gapped(path, data, kind):
    """Write a "cube" or "shots" with 40 % of the traces dead, and return the mask of the live ones."""
    live = masked(data, "random")[1]
    first, second = (index.ravel() + 1 for index in np.indices(live.shape))
    headers = {189: first, 193: second} if kind == "cube" else {9: first, 13: second}
    write_segy(path, (data * live[..., None]).reshape(live.size, -1), headers)
    return live


def gathers():
    """Return the gathers and cubes of the table, and more gathers, which only count towards the worst cases."""
    cube, f3 = stacked_cube(), f3_cube()
    with segyio.su.open(FOLDER / "segy/cdp700.su", ignore_geometry=True) as file:
        land = file.trace.raw[:]
    first, *others = viking_shots()
    shown = {
        "Viking shot": first,
        "Sparco 901": sparco(901, data_dir=FOLDER / "sparco").signal.T,
        "Mobil": np.load(FOLDER / "mobil.npy"),
        "land CMP": land,
        "stacked cube": cube[:, :40, :128],
        "F3 cube": f3,
    }
    return shown, [*others, *cube[::3], *f3]


def masked(data, pattern):
    """Return the data, cut to end on a live trace where the pattern is regular, and the mask of live traces."""
    count = data[..., 0].size
    if pattern == "random":
        kept = np.random.default_rng(0).permutation(count)[: round(0.6 * count)]
        return data, np.isin(np.arange(count), kept).reshape(data.shape[:-1])
    if pattern == "gaps":
        live = np.ones(data.shape[:-1], bool)
        lines = live.shape[-1]
        for start in (lines // 3, 2 * lines // 3):
            live[..., start : start + max(3, lines // 12)] = False
        return data, live
    step = int(pattern[0])
    data = data[: (len(data) - 1) // step * step + 1] if data.ndim == 2 else data
    return data, np.indices(data.shape[:-1]).sum(axis=0) % step == 0
