"""Taking nested penalties apart, into a flat sum of those that the solvers know.

Each leaf of the user's expression is a `Block`: a penalty, the entries of x that it acts on, and its centre. The
problem is solved for x less one centre, chosen so that the leaves that would lose most by a centre have none.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from enum import IntEnum, auto
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pylops

from proxqn.base import checks
from proxqn.base.composition import block_sizes
from proxqn.base.protocols import Distributed, LinearMap, follows
from proxqn.prox.analysis import Analysis, Sum, TotalVariation, applied
from proxqn.prox.binding import is_separable
from proxqn.prox.blocks import Block, Blocks
from proxqn.prox.compound import Shifted, Stacked, Tikhonov
from proxqn.prox.concave import Concave
from proxqn.prox.pyproximal import adopt, as_compound
from proxqn.prox.records import Shift
from proxqn.prox.separable import L1
from proxqn.prox.sums import Merged, reduce_penalty

_FIELDS = ("weight", "kink", "lower", "upper")


class Setting(NamedTuple):
    """What is known of the vector that a penalty acts on."""

    dims: tuple[int, ...]
    real: np.dtype  # its precision
    is_real: bool  # whether it is known to be real
    block_sizes: Sequence[int] | None
    may_split: bool  # whether the method takes penalties without a prox


def _flat(values: Any, name: str, size: int, dims: tuple[int, ...]) -> np.ndarray:
    """Return one value for each of `size` entries."""
    spread = checks.broadcast(values, dims if np.prod(dims) == size else (size,))
    if np.size(spread) != size:
        raise ValueError(f"{name} must be a number or have {size} entries, got shape {np.shape(values)}")
    return np.ravel(spread)


def _leaves(h: Any, span: range, centre: np.ndarray | None, setting: Setting) -> Iterator[Block]:
    h = as_compound(h, len(span), may_split=setting.may_split)
    if isinstance(h, list | tuple):
        for part in h:
            yield from _leaves(part, span, centre, setting)
    elif isinstance(h, Tikhonov):
        yield from _leaves(h.spelt_out(), span, centre, setting)
    elif isinstance(h, Shifted):
        own = _flat(h.centre, "a centre or prior", len(span), setting.dims)
        own = own.astype(np.result_type(setting.real, np.complex64) if np.iscomplexobj(own) else setting.real)
        yield from _leaves(h.penalty, span, own if centre is None else centre + own, setting)
    elif isinstance(h, Stacked):
        inner = setting._replace(block_sizes=None) if len(h.penalties) > 1 else setting
        for part, block in zip(h.penalties, h.spans(len(span), setting.block_sizes), strict=True):
            part_centre = None if centre is None else centre[block.start : block.stop]
            yield from _leaves([] if part is None else part, span[block.start : block.stop], part_centre, inner)
    elif isinstance(h, Analysis):
        yield from (Block(part, span, centre) for part in _through(h, setting))
    else:
        yield Block(h, span, centre)


def _composed(outer: Any, inner: Any) -> Any:
    outer, inner = (D if follows(D, LinearMap) else pylops.MatrixMult(D, dtype=D.dtype) for D in (outer, inner))
    if outer.shape[1] != inner.shape[0]:
        raise ValueError(f"D must have {inner.shape[0]} columns, one for each entry that it acts on, got {outer.shape}")
    product = pylops.FunctionOperator(
        lambda x: applied(outer, applied(inner, x)),
        lambda p: np.ravel(inner.rmatvec(np.ravel(outer.rmatvec(p)))),
        outer.shape[0],
        inner.shape[1],
        dtype=np.result_type(outer.dtype, inner.dtype),
    )
    product.clinear = getattr(outer, "clinear", True) and getattr(inner, "clinear", True)
    return product


def _picking(span: range, size: int, real: np.dtype) -> Any:
    """Return the operator that keeps a span of the entries, real or complex."""
    edges = span.start, size - span.stop
    return pylops.FunctionOperator(
        lambda x: x[span.start : span.stop], lambda v: np.pad(v, edges), len(span), size, dtype=real
    )


def as_analysis(variation: TotalVariation, size: int, real: np.dtype) -> Analysis:
    """Return total variation as a norm of D x, for an x of `size` entries."""
    slopes = [
        float(variation.weights[axis]) * pylops.FirstDerivative(variation.dims, axis, kind="forward", dtype=real)
        for axis in variation.axes
    ]
    D = _composed(pylops.VStack(slopes), _picking(variation.span or range(size), size, real))
    return Analysis(variation.norm_of_differences(), D)


def _setting_after(D: Any, setting: Setting) -> Setting:
    is_real = setting.is_real and np.dtype(getattr(D, "dtype", float)).kind != "c"
    dims = tuple(getattr(D, "dimsd", np.shape(D)[:1]))
    return setting._replace(dims=dims, is_real=is_real, block_sizes=block_sizes(D, 0))


def _through(analysis: Analysis, setting: Setting) -> Iterator[Analysis]:
    """Yield h(D x) as a sum in which each h has a prox."""
    D, inner = analysis.D, _setting_after(analysis.D, setting)
    if len(np.shape(D)) != 2:
        yield analysis  # It is refused where D is read.
        return
    for part in flattened([analysis.penalty], inner, may_shift=False)[0]:
        part = as_analysis(part, D.shape[0], setting.real) if isinstance(part, TotalVariation) else part
        yield Analysis(part.penalty, _composed(part.D, D)) if isinstance(part, Analysis) else Analysis(part, D)


class _Claim(IntEnum):
    """Kinds of leaf, in rising order of what they would lose by a centre of their own. Bounds lose nothing."""

    BOUNDS = auto()
    OTHER = auto()
    RIDGE = auto()
    ANALYSIS = auto()
    CONCAVE = auto()
    VARIATION = auto()


def _claim(leaf: Block) -> _Claim:
    match h := leaf.penalty:
        case TotalVariation():
            return _Claim.VARIATION
        case Concave():
            return _Claim.CONCAVE
        case Analysis():
            return _Claim.ANALYSIS
    if not is_separable(h):
        return _Claim.OTHER
    if h.ridge:
        return _Claim.RIDGE
    return _Claim.OTHER if np.any(h.weight) else _Claim.BOUNDS


def _common_shift(leaves: list[Block], size: int, setting: Setting) -> Shift | None:
    centres = [leaf.centre for leaf in leaves if leaf.centre is not None]
    if not centres:
        return None
    centre, lower, upper = np.zeros(size, np.result_type(*centres)), np.full(size, -np.inf), np.full(size, np.inf)
    for leaf in sorted(leaves, key=_claim):
        entries, h, own = slice(leaf.span.start, leaf.span.stop), leaf.penalty, leaf.centre
        centre[entries] = 0 if own is None else own
        if is_separable(h) and h.real_only:
            low, high = (_flat(bound, "a bound", len(leaf.span), setting.dims) for bound in (h.lower, h.upper))
            np.maximum(lower[entries], low + centre[entries].real, out=lower[entries])
            np.minimum(upper[entries], high + centre[entries].real, out=upper[entries])
    is_bounded = np.isfinite(lower).any() or np.isfinite(upper).any()
    return Shift(centre, *((lower, upper) if is_bounded else (None, None))) if centre.any() else None


def _less(leaf: Block, shift: Shift | None) -> Block:
    centre = leaf.centre
    if shift is not None:
        centre = (0 if centre is None else centre) - shift.centre[leaf.span.start : leaf.span.stop]
    return leaf._replace(centre=centre if centre is not None and centre.any() else None)


def _with_prox(leaf: Block, setting: Setting) -> Block:
    """Return a leaf whose arrays are flat. A real separable one takes its centre into its kink and bounds."""
    size, centre = len(leaf.span), leaf.centre
    h: Any = adopt(leaf.penalty, size)
    if not is_separable(h):
        return leaf._replace(penalty=h)
    h = h.mapped(lambda values, argument: _flat(values, argument.name, size, setting.dims))
    if centre is None or h.ridge or np.iscomplexobj(centre) or not (setting.is_real or h.real_only):
        return leaf._replace(penalty=h)
    fields = {"weight": h.weight, "tilt": h.tilt, "kink": h.kink + centre.astype(float) if np.any(h.weight) else 0.0}
    for name in ("lower", "upper"):
        bound = getattr(h, name)
        fields[name] = bound + centre.astype(float) if np.isfinite(bound).any() else bound
    return Block(Merged().replaced(**fields, is_ordered=True), leaf.span, None)


def _without_prox(leaf: Block, size: int, setting: Setting) -> Any:
    h, span, centre = leaf
    is_whole = len(span) == size
    if isinstance(h, Concave) and centre is None:
        if is_whole:
            return h
        return h.replaced(lam=np.pad(_flat(h.lam, "lam", len(span), ()), (span.start, size - span.stop)))
    if isinstance(h, Concave):
        raise TypeError("LogSum and MCP must share their centre with any total variation, and need one column of y")
    if isinstance(h, TotalVariation):
        h.check_size(len(span))
        if centre is None or not h.axes:
            h = copy(h)
            h.span = None if is_whole else span
            return h
        h = as_analysis(h, len(span), setting.real)
    if centre is not None:
        if follows(h.D, Distributed) or isinstance(h.penalty, Concave) or h.D.shape[1] != len(span):
            raise ValueError(
                f"D must have {len(span)} columns; on MPI, or with LogSum or MCP, all D must share a centre"
            )
        shifted = Shifted(h.penalty, applied(h.D, centre))
        (moved,), _ = flattened([shifted], _setting_after(h.D, setting), may_shift=False)
        h = Analysis(moved, h.D)
    return h if is_whole else Analysis(h.penalty, _composed(h.D, _picking(span, size, setting.real)))


def _side_by_side(blocks: list[Block], size: int) -> Any:
    """Return one penalty on all of x, for blocks that do not overlap."""
    ends = sorted({0, size, *(end for block in blocks for end in (block.span.start, block.span.stop))})
    given = {block.span.start: block for block in blocks}
    blocks = [
        given.get(start, Block(L1(0.0), range(start, stop), None)) for start, stop in zip(ends, ends[1:], strict=False)
    ]
    hs = [block.penalty for block in blocks]
    if any(block.centre is not None for block in blocks):
        return Blocks(blocks)
    if len(blocks) == 1:
        return hs[0]
    if not all(map(is_separable, hs)):
        return Blocks(blocks)
    tilts = {h.tilt for h in hs if np.any(h.weight)} or {1.0}
    if len(tilts) > 1 or len({h.ridge for h in hs}) > 1:
        return Blocks(blocks)
    fields: dict[str, Any] = {"tilt": tilts.pop(), "ridge": hs[0].ridge, "is_ordered": any(h.real_only for h in hs)}
    for name in _FIELDS:
        values = np.concatenate([np.broadcast_to(getattr(h, name), len(span)) for h, span, _ in blocks])
        fields[name] = values if np.any(values != values[0]) else float(values[0])
    return Merged().replaced(**fields)


def _merged(leaves: list[Block]) -> list[Block]:
    """Merge what can be merged, among leaves of one span."""
    plain = [leaf.penalty for leaf in leaves if leaf.centre is None]
    total = reduce_penalty(plain, len(leaves[0].span)) if plain else Sum([])
    parts = total.parts if isinstance(total, Sum) else [total]
    return [*(Block(h, leaves[0].span, None) for h in parts), *(leaf for leaf in leaves if leaf.centre is not None)]


def _layers(leaves: list[Block]) -> Iterator[list[Block]]:
    """Yield sets of leaves that do not overlap."""
    spans = dict.fromkeys(leaf.span for leaf in leaves)
    for row in zip_longest(*(_merged([leaf for leaf in leaves if leaf.span == span]) for span in spans)):
        waiting = sorted(filter(None, row), key=lambda leaf: leaf.span.start)
        while waiting:
            layer = waiting[:1]
            left: list[Block] = []
            for leaf in waiting[1:]:
                (layer if leaf.span.start >= layer[-1].span.stop else left).append(leaf)
            yield layer
            waiting = left


def flattened(parts: list[Any], setting: Setting, *, may_shift: bool) -> tuple[list[Any], Shift | None]:
    """Return the sum of `parts` as penalties with a prox, `Analysis` of such, and `TotalVariation`.

    If it `may_shift`, they are penalties of x less the centre that is returned too.
    """
    size = int(np.prod(setting.dims))
    leaves = list(_leaves(parts, range(size), None, setting))
    if all(leaf.centre is None and len(leaf.span) == size for leaf in leaves):
        return [leaf.penalty for leaf in leaves] or [L1(0.0)], None
    shift = _common_shift(leaves, size, setting) if may_shift else None
    with_prox, others = [], []
    for leaf in (_less(leaf, shift) for leaf in leaves):
        if isinstance(leaf.penalty, Analysis | TotalVariation | Concave):
            others.append(_without_prox(leaf, size, setting))
        else:
            with_prox.append(_with_prox(leaf, setting))
    return others + [_side_by_side(layer, size) for layer in _layers(with_prox)], shift
