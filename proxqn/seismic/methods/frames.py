"""Interpolation by sparsity in a frame: curvelets, windowed f-k, wavelets or the user's own.

    min ½ ‖R Fᴴc - y‖² + lam Σ w |c|,

for the frame F and the restriction R to the live traces (Herrmann and Hennenfent, 2008). A fixed number of proximal
L-BFGS steps solves it. A second pass may take w = |c|^(-1/2) from the first (Candès, Wakin and Boyd, 2008).
"""

from typing import Any

import numpy as np

import proxqn

_STEPS = 36  # The filled traces settle long before the objective does, so a fixed budget ends the run.
_MEMORY = 3  # More pairs cost more time than they save in so short a run.
_FK_WINDOWS = {2: ((32, 32), 2), 3: ((16, 16, 32), 1)}  # the window and its padding, by the number of axes
_SMALL_COEFFICIENT = 1e-4  # relative to the largest. It caps the weights of the second pass.


def build_frame(name: str, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """Return the analysis operator that `name` stands for."""
    import pylops  # It takes seconds to import, and most runs need no frame.

    from operators import Curvelet, WindowedFK

    if name == "curvelet":
        return Curvelet(shape, dtype=dtype)
    if name == "fk":
        return WindowedFK(shape, *_FK_WINDOWS[len(shape)], dtype=dtype)
    level = int(np.clip(np.log2(min(shape)) - 3, 1, 4))  # The coarsest scale keeps room for the wavelet.
    return pylops.signalprocessing.DWTND(shape, axes=tuple(range(len(shape))), wavelet="db4", level=level, dtype=dtype)


def recover(frame: Any, data: np.ndarray, live: np.ndarray, lam: float, weights: Any = 1.0) -> np.ndarray:
    """Return the patch whose coefficients are sparse and that fits the live traces. `lam` is a share of lam_max."""
    import pylops

    keep = pylops.Restriction((live.size, data.size // live.size), np.flatnonzero(live), axis=0, dtype=data.dtype)

    def synthesise(x: np.ndarray) -> np.ndarray:
        values = frame.rmatvec(x)
        return values if np.iscomplexobj(data) else values.real

    Op = pylops.FunctionOperator(
        lambda x: keep.matvec(synthesise(x)),
        lambda r: frame.matvec(keep.rmatvec(r)),
        keep.shape[0],
        frame.shape[0],
        dtype=frame.dtype,
    )
    Op.clinear = np.iscomplexobj(data)
    y = data[live].ravel()
    lam_max = abs(Op.rmatvec(y) / weights).max()
    result = proxqn.prox_lbfgs(Op, y, lam * lam_max * weights, memory=_MEMORY, tol=0, niter=_STEPS)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return synthesise(result.x).reshape(data.shape)


def _weights(frame: Any, pilot: np.ndarray) -> np.ndarray:
    size = abs(frame.matvec(pilot.ravel()))
    return (size / (size.max() or 1.0) + _SMALL_COEFFICIENT) ** -0.5


def frame_candidates(data: np.ndarray, live: np.ndarray, lam: float, names: list[str]) -> dict[str, np.ndarray]:
    """Solve in the frames with these `names`. A "reweighted" one solves again, weighted by what the others agree on."""
    frames = {name: build_frame(name, data.shape, data.dtype) for name in names if " " not in name}
    found = {name: recover(frame, data, live, lam) for name, frame in frames.items()}
    pilot = np.mean(list(found.values()), axis=0)
    pilot[live] = data[live]
    for name, frame in frames.items():
        if f"reweighted {name}" in names:
            found[f"reweighted {name}"] = recover(frame, data, live, lam, _weights(frame, pilot))
    return found
