"""The ``compile`` command: small problems of every usual kind, solved so that their kernels are compiled and kept."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import proxqn
from proxqn.base.noise import generator
from proxqn.kernels import runtime, store

_SIDES = (16, 64, 72)  # of images. Short vectors need fewer kernels, and sides with an odd factor need more.
_STEPS = 12
_TYPES = (np.float64, np.float32, np.complex128, np.complex64)


def _noise(shape: Any, dtype: Any) -> np.ndarray:
    values = generator().normal(size=(2, *np.atleast_1d(shape)))
    return (values[0] + 1j * values[1] if np.dtype(dtype).kind == "c" else values[0]).astype(dtype)


def _blur(side: int, dtype: Any) -> Any:
    from operators import FFTConvolve

    return FFTConvolve((side, side), np.outer(*[np.hanning(7)] * 2).astype(dtype), offset=(3, 3), dtype=dtype)


def _sparse(dtype: Any) -> None:
    import pylops

    from operators import Wavelet

    for side in _SIDES[:2]:
        size = side**2
        keep = pylops.Restriction(size, np.arange(0, size, 2), dtype=dtype)
        uneven = pylops.Diagonal(np.geomspace(1, 100, size).astype(dtype), dtype=dtype)
        for Op in (keep * Wavelet(size, dtype=dtype).H, Wavelet((side, side), dtype=dtype).H, keep * uneven):
            y = _noise(Op.shape[0], dtype)
            for lam in (0.1, np.full(size, 0.1)):
                proxqn.solve(Op, y, lam, "prox_lbfgs", tol=0, niter=_STEPS)
                proxqn.imro2d(Op, y, lam, tol=0, niter=_STEPS)


def _total_variation(dtype: Any) -> None:
    import pylops

    for side in _SIDES[1:]:
        Op, penalty = _blur(side, dtype), proxqn.TotalVariation(0.5, (side, side))
        keep = pylops.Restriction(side**2, np.arange(0, side**2, 2), dtype=dtype)
        for each in (Op, keep, pylops.Identity(side**2, dtype=dtype)):
            y = _noise(each.shape[0], dtype)
            proxqn.solve(each, y, prox=penalty, niter=_STEPS)
            proxqn.solve(each, y, prox=[penalty, proxqn.LinfBall(1.0)], niter=_STEPS)
    proxqn.solve(pylops.Identity(y.size, dtype=dtype), y, prox=proxqn.TotalVariation(0.5, y.size), niter=_STEPS)


def _matrices() -> None:
    from scipy import sparse

    A, y = _noise((150, 400), float), _noise(150, float)
    for each in (A, sparse.csc_array(A)):
        for penalty in (proxqn.L1(1.0), proxqn.L1(np.ones(400)), proxqn.GroupL1(1.0, 4)):
            proxqn.solve(each, y, prox=penalty)
        proxqn.solve(each, np.sign(y), 1.0, loss="logistic")


def _volumes() -> None:
    import pylops

    dims = (64, 64)
    Op, y = pylops.signalprocessing.Convolve1D(dims, np.hanning(7), offset=3), _noise(dims, float)
    for penalty in (proxqn.L1(1.0), proxqn.TotalVariation([0, 1], dims)):
        proxqn.solve(Op, y, prox=penalty)


def _interpolation() -> None:
    gather = np.tile(np.hanning(16), (16, 1))
    proxqn.seismic.interpolate(gather, np.arange(16) != 8, effort="quick", workers=1)


def _enter(folder: str | None) -> None:
    os.environ["PROXQN_QUIET"] = "1"
    if folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
    warnings.simplefilter("ignore", proxqn.ConvergenceWarning)


def _chosen_folder(to: str | None) -> Path:
    folder = store.writable_folder() if to is None else store.folder_within(to)
    if folder is None or not store.is_writable(folder):
        raise OSError(f"{to or 'the usual folder of the kernels'} cannot be written to; give another with --to")
    return folder


def fill_store(to: str | None) -> None:
    """Run ``proxqn compile``."""
    if not runtime.enabled():
        raise ValueError("the kernels are switched off; unset PROXQN_KERNELS and NUMBA_DISABLE_JIT")
    to = to and os.path.abspath(to)
    folder = _chosen_folder(to)
    tasks: list[Callable[[], None]] = [_interpolation, _volumes, _matrices]
    tasks += [partial(task, dtype) for dtype in _TYPES for task in (_total_variation, _sparse)]
    workers = min(runtime.THREADS, len(tasks))
    print(f"compiling into {folder}, which takes about a minute on one core", flush=True)
    with ProcessPoolExecutor(workers, get_context("spawn"), _enter, (to,)) as pool:
        for pending in [pool.submit(task) for task in tasks]:
            pending.result()
    print("done" + (f"; to use them, set NUMBA_CACHE_DIR={to}" if to else ""))
