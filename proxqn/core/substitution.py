"""A twin of a composed PyLops operator, in which our faster `Wavelet` stands for PyLops' wavelet transforms."""

from copy import copy
from typing import Any

import numpy as np
import pylops
from pylops import linearoperator, signalprocessing

from proxqn.base.noise import generator

_AGREEMENT = 1e-13  # rounding, in double precision
_WAVELETS = (signalprocessing.DWT, signalprocessing.DWT2D, signalprocessing.DWTND)
_ALGEBRA = ("Product", "Sum", "Scaled", "Adjoint", "Transposed", "Conj")
# A subclass may do anything with its parts, so only these exact classes are opened.
_COMPOSITES = (
    *(getattr(linearoperator, f"_{name}LinearOperator", None) for name in _ALGEBRA),
    pylops.LinearOperator,
    pylops.HStack,
    pylops.VStack,
    pylops.BlockDiag,
)
_PARTS = ("args", "ops", "A", "Op")  # the attributes in which those hold their parts
_PRODUCTS = {"matvec", "rmatvec", "_matvec", "_rmatvec"}


def _agrees(ours: Any, theirs: Any, probe: np.ndarray) -> bool:
    expected = theirs(probe)
    return bool(np.linalg.norm(ours(probe) - expected) <= _AGREEMENT * np.linalg.norm(expected))


def _our_wavelet(theirs: Any) -> Any:
    from operators import Wavelet  # Only now, so that importing the solvers stays light.

    axes = theirs.axis if type(theirs) is signalprocessing.DWT else theirs.axes
    try:
        ours = Wavelet(theirs.dims, theirs.wavelet, theirs.level, axes, theirs.dtype, theirs.name)
        probe = generator().random(ours.shape[0]) - 0.5
        is_same = (
            ours.shape == theirs.shape
            and _agrees(ours._matvec, theirs._matvec, probe[: ours.shape[1]])
            and _agrees(ours._rmatvec, theirs._rmatvec, probe)
        )
    except (TypeError, ValueError):  # Its attributes were changed, and no longer describe it.
        return theirs
    ours.dimsd, ours.forceflat, ours.clinear = theirs.dimsd, theirs.forceflat, theirs.clinear
    return ours if is_same else theirs


def _twin(Op: Any, twins: dict[int, Any]) -> Any:
    if isinstance(Op, list | tuple):
        parts = [_twin(part, twins) for part in Op]
        return Op if all(new is old for new, old in zip(parts, Op, strict=True)) else type(Op)(parts)
    if type(Op) not in (*_WAVELETS, *_COMPOSITES) or _PRODUCTS & vars(Op).keys() or getattr(Op, "nproc", 1) > 1:
        return Op
    if id(Op) not in twins and type(Op) in _WAVELETS:
        twins[id(Op)] = _our_wavelet(Op)
    elif id(Op) not in twins:
        held = {name: vars(Op)[name] for name in _PARTS if name in vars(Op)}
        changed = {name: new for name, old in held.items() if (new := _twin(old, twins)) is not old}
        twins[id(Op)] = copy(Op) if changed else Op
        vars(twins[id(Op)]).update(changed)
    return twins[id(Op)]


def with_fast_wavelets(Op: Any) -> Any:
    """Return a twin of `Op` in which `operators.Wavelet` stands for PyLops' ``DWT``, ``DWT2D`` and ``DWTND``.

    Only those exact classes are replaced, within PyLops' own products, sums and stacks, and only once a random
    vector has given the same products. `Op` is never changed. The solvers call this themselves.

    Parameters
    ----------
    Op : LinearOperator

    Returns
    -------
    LinearOperator
        `Op` itself, if it has no such part.
    """
    return _twin(Op, {})
