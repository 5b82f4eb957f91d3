"""SNR on removed traces, beside PyLops and linear interpolation, and the time. PROXQN_DATA names the data folder."""

import argparse
import os
import subprocess
import sys
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import segyio
from pylops.waveeqprocessing import SeismicInterpolation

from proxqn.problems import sparco
from proxqn.seismic import interpolate, interpolate_linearly, snr

FOLDER = Path(os.environ["PROXQN_DATA"])
PATTERNS = ("random", "2×", "3×", "gaps")


def viking_shots():
    with segyio.open(FOLDER / "segy/viking_small.segy", ignore_geometry=True) as file:
        return np.split(file.trace.raw[:], 4)


def gathers():
    """Return the gathers and cubes of the table, and more gathers, which only count towards the worst cases."""
    cube = np.fromfile(FOLDER / "real3d.bin", "<f4").reshape(10, 100, 300)
    f3 = segyio.tools.cube(FOLDER / "segy/f3.sgy").astype(float)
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


def pylops_fk(data, live):
    """Return the SNR of PyLops' f-k interpolation at the best of three weights; a cube goes inline by inline."""
    lines, masks = (data, live) if data.ndim == 3 else (data[None], live[None])
    options = {"nffts": (2 * lines.shape[1], lines.shape[2]), "sampling": (1, 1), "engine": "numpy", "niter": 40}
    scores = []
    for eps in abs(data).max() * np.array([1e-3, 1e-2, 1e-1]):
        filled = [
            SeismicInterpolation(line[mask], len(line), np.flatnonzero(mask), eps=eps, alpha=1.0, **options)[0]
            for line, mask in zip(1.0 * lines, masks, strict=True)
        ]
        scores.append(snr(data[~live], np.reshape(filled, data.shape)[~live]))
    return max(scores)


def scores(data, pattern):
    """Return the true SNR, that of linear interpolation, the estimated SNR, and whether there was a warning."""
    data, live = masked(data, pattern)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = interpolate(data, live)
    ours, linear = (snr(data[~live], filled[~live]) for filled in (result.data, interpolate_linearly(data, live)))
    return ours, linear, result.validation_snr, bool(caught)


def quality():
    shown, more = gathers()
    print("| data | " + " | ".join(PATTERNS) + " | PyLops f-k, random |\n" + "|---" * 6 + "|")
    runs = []
    for name, data in shown.items():
        row = [scores(data, pattern) for pattern in PATTERNS]
        cells = [f"**{ours:.1f}** / {linear:.1f} / {estimate:.1f}" for ours, linear, estimate, _ in row]
        print(f"| {name} | " + " | ".join(cells) + f" | {pylops_fk(*masked(data, 'random')):.1f} |", flush=True)
        runs += row
    runs += [scores(data, pattern) for data in more for pattern in PATTERNS]
    ours, linear, estimate, warned = map(np.array, zip(*runs, strict=True))
    print(f"\nOver {len(runs)} runs: at worst {np.max(linear - ours):.2f} dB behind linear interpolation.")
    print(f"With no warning, the estimate is at most {np.max((estimate - ours)[~warned]):.1f} dB too high.")
    print(
        f"Its median error is {np.median(estimate - ours):+.1f} dB, and its lowest {np.min(estimate - ours):+.1f} dB."
    )


def seconds(copies):
    """Return the best of three times for so many Viking shots side by side, with the random mask."""
    data, live = masked(np.vstack(viking_shots()[:1] * copies), "random")
    times = []
    for _ in range(3):
        began = perf_counter()
        interpolate(data, live)
        times.append(perf_counter() - began)
    return min(times)


def speed(other):
    print(f"Viking shot: {seconds(1):.2f} s; ten side by side: {seconds(10):.2f} s")
    if other:
        code = "import seismic; print(f'{seismic.seconds(1):.2f}')"
        path = os.pathsep.join([other, str(Path(__file__).resolve().parent)])
        printed = subprocess.check_output([sys.executable, "-P", "-c", code], env=os.environ | {"PYTHONPATH": path})
        print(f"The other checkout: {float(printed)} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("quality", "speed"))
    parser.add_argument("--beside", metavar="CHECKOUT", help="also time the proxqn in this folder")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    quality() if options.part == "quality" else speed(options.beside)
