"""Seismic interpolation: its SNR on removed traces, and "quick" against the methods of Spitz and of Liu and Sacchi."""

import argparse
import itertools
import warnings
from time import perf_counter

import numpy as np
from pylops.waveeqprocessing import SeismicInterpolation
from seismic_data import PATTERNS, gathers, masked
from seismic_peers import mwni, spitz

from proxqn.seismic import interpolate, interpolate_linearly, snr

SPITZ = list(itertools.product(itertools.product((12, 16, 24, 32, 48), (32, 64, 128, 256)), (1, 2, 3, 5), (1e-2, 1e-4)))
MWNI_WINDOWS = {2: [(12, 64), (16, 64), (32, 64), (32, 128)], 3: [(12, 12, 32), (16, 16, 64), (24, 24, 64)]}
MWNI_SOLVES = [(2, 8, 0.3, 2), (2, 12, 0.03, 2), (4, 8, 0.03, 1), (5, 15, 0.003, 2)]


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


def scores(data, pattern, effort):
    """Return the true SNR, that of linear interpolation, the estimated SNR, and whether there was a warning."""
    data, live = masked(data, pattern)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = interpolate(data, live, effort=effort)
    ours, linear = (snr(data[~live], filled[~live]) for filled in (result.data, interpolate_linearly(data, live)))
    return ours, linear, result.validation_snr, bool(caught)


def quality(effort):
    shown, more = gathers()
    print("| data | " + " | ".join(PATTERNS) + " | PyLops f-k, random |\n" + "|---" * 6 + "|")
    runs = []
    for name, data in shown.items():
        row = [scores(data, pattern, effort) for pattern in PATTERNS]
        cells = [f"**{ours:.1f}** / {linear:.1f} / {estimate:.1f}" for ours, linear, estimate, _ in row]
        print(f"| {name} | " + " | ".join(cells) + f" | {pylops_fk(*masked(data, 'random')):.1f} |", flush=True)
        runs += row
    runs += [scores(data, pattern, effort) for data in more for pattern in PATTERNS]
    ours, linear, estimate, warned = map(np.array, zip(*runs, strict=True))
    print(f"\nOver {len(runs)} runs: at worst {np.max(linear - ours):.2f} dB behind linear interpolation.")
    print(f"With no warning, the estimate is at most {np.max((estimate - ours)[~warned]):.1f} dB too high.")
    print(
        f"Its median error is {np.median(estimate - ours):+.1f} dB, and its lowest {np.min(estimate - ours):+.1f} dB."
    )


def timed(fill, data, live, *settings, repeats=1):
    """Return the SNR and the least time."""
    gapped, times = (data * live[..., None]).astype(np.float32), []
    for _ in range(repeats):
        began = perf_counter()
        filled = fill(gapped, live, *settings)
        times.append(perf_counter() - began)
    return snr(data[~live], filled[~live]), min(times)


def quick(gapped, live):
    return interpolate(gapped, live, effort="quick", workers=1).data


def peers():
    """Each peer gets the settings with the best true SNR, which a user could not know."""
    print("| data | quick, 2× | Spitz | quick, random | MWNI |\n" + "|---" * 5 + "|")
    for name, data in gathers()[0].items():
        windows = [(window, *solve) for window in MWNI_WINDOWS[data.ndim] for solve in MWNI_SOLVES]
        cells = []
        for pattern, peer, choices in (("2×", spitz, SPITZ), ("random", mwni, windows)):
            case = masked(data, pattern)
            best = max(choices, key=lambda settings: timed(peer, *case, *settings)[0])  # noqa: B023
            cells += [timed(quick, *case, repeats=5), timed(peer, *case, *best, repeats=5)]
        shown = [f"{score:.1f} dB, {1000 * seconds:.0f} ms" for score, seconds in cells]
        print(f"| {name} | " + " | ".join(shown) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("quality", "peers"))
    parser.add_argument("--effort", default="normal", help="for the quality")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    quality(options.effort) if options.part == "quality" else peers()
