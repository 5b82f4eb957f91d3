"""SNR on removed traces, beside PyLops and linear interpolation. PROXQN_DATA names the data folder."""

import os
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import segyio
from pylops.waveeqprocessing import SeismicInterpolation

from proxqn.problems import sparco
from proxqn.seismic import interpolate, snr


def pylops_fk(data, kept):
    """Yield PyLops' f-k interpolation for three weights; a cube goes inline by inline."""
    lines, masks = (data, kept) if data.ndim == 3 else (data[None], kept[None])
    for eps in (1e-3, 1e-2, 1e-1):
        options = {"nffts": (2 * lines.shape[1], lines.shape[2]), "sampling": (1, 1), "engine": "numpy", "niter": 40}
        yield np.array(
            [
                SeismicInterpolation(
                    line[mask], len(line), np.flatnonzero(mask), eps=eps * abs(data).max(), alpha=1.0, **options
                )[0]
                for line, mask in zip(lines, masks, strict=True)
            ]
        ).reshape(data.shape)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(os.environ["PROXQN_DATA"])
    with segyio.open(folder / "segy/viking_small.segy", ignore_geometry=True) as file:
        cases = {f"Viking shot {i + 1}": shot for i, shot in enumerate(np.split(file.trace.raw[:], 4))}
    cases["Sparco 901"] = sparco(901, data_dir=folder / "sparco").signal.T
    cases["F3 cube"] = segyio.tools.cube(folder / "segy/f3.sgy")
    print("| data | default, dB | s | curvelets alone, dB | s | PyLops f-k, dB | linear, dB |\n" + "|---" * 7 + "|")
    for name, data in cases.items():
        data, n = data.astype(float), data[..., 0].size
        kept = np.isin(np.arange(n), np.random.default_rng(0).permutation(n)[: round(0.6 * n)]).reshape(data.shape[:-1])
        cells = []
        for frame in ("auto", "curvelet", "linear"):
            began = perf_counter()
            filled = interpolate(data * kept[..., None], kept, frame=frame).data
            cells += [snr(data[~kept], filled[~kept]), perf_counter() - began]
        peer = max(snr(data[~kept], filled[~kept]) for filled in pylops_fk(data, kept))
        print(
            f"| {name} | " + " | ".join(f"{cell:.1f}" for cell in (*cells[:4], peer, cells[4])) + " |",
            flush=True,
        )
