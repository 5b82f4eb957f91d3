"""Seismic interpolation: its SNR on removed traces, and "quick" against the methods of Spitz and of Liu and Sacchi."""

import itertools
import warnings
from functools import partial

import numpy as np
from pylops.waveeqprocessing import SeismicInterpolation
from seismic_data import PATTERNS, gathers, masked
from seismic_peers import mwni, spitz
from tables import Head
from timing import fastest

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
    yield Head("data", *PATTERNS, "PyLops f-k, random")
    runs = []
    for name, data in shown.items():
        row = [scores(data, pattern) for pattern in PATTERNS]
        cells = [f"**{ours:z.1f}** / {linear:z.1f} / {estimate:z.1f}" for ours, linear, estimate, _ in row]
        yield name, *cells, f"{pylops_fk(*masked(data, 'random')):z.1f}"
        runs += row
    runs += [scores(data, pattern) for data in more for pattern in PATTERNS]
    ours, linear, estimate, warned = map(np.array, zip(*runs, strict=True))
    excess = estimate - ours
    yield (
        f"With the other Viking shots and the inlines of the cubes, that is {len(runs)} runs. The default is at worst "
        f"{np.max(linear - ours):.2f} dB behind linear interpolation. Where there is no warning, `validation_snr` is "
        f"at most {excess[~warned].max():.1f} dB too high. At worst it is {-excess.min():.1f} dB too low."
    )


def quick(gapped, live):
    return interpolate(gapped, live, effort="quick", workers=1).data


def against(peer, choices, data, live):
    """Return the cells of "quick" and of a peer. That gets the settings with the best true SNR, which no user knows."""
    gapped = (data * live[..., None]).astype(np.float32)

    def score(filled):
        return snr(data[~live], filled[~live])

    best = max(choices, key=lambda settings: score(peer(gapped, live, *settings)))
    timings = fastest(partial(quick, gapped, live), partial(peer, gapped, live, *best))
    return [f"{score(filled):z.1f} dB, {1000 * seconds:.0f} ms" for filled, seconds in timings]


def peers():
    yield Head("data", "quick, 2×", "Spitz, 2×", "quick, random", "MWNI, random")
    for name, data in gathers()[0].items():
        windows = [(window, *solve) for window in MWNI_WINDOWS[data.ndim] for solve in MWNI_SOLVES]
        yield name, *against(spitz, SPITZ, *masked(data, "2×")), *against(mwni, windows, *masked(data, "random"))
