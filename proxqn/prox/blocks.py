"""Σ h(x[span] - centre), for penalties with a prox on blocks that cover x. Its prox is theirs, side by side."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from proxqn.base.protocols import makes_real, penalty_value
from proxqn.base.spaces import Space
from proxqn.prox.records import FlatSides, Quadratic
from proxqn.prox.term import Term


class Block(NamedTuple):
    penalty: Any
    span: range
    centre: np.ndarray | None


class Blocks:
    def __init__(self, blocks: Sequence[Block]):
        self.blocks = blocks
        self.real_only = any(makes_real(block.penalty) for block in blocks)

    def _arguments(self, x: np.ndarray) -> Iterator[tuple[Any, np.ndarray, Any]]:
        for h, span, centre in self.blocks:
            shift = 0.0 if centre is None else centre
            yield h, x[span.start : span.stop] - shift, shift

    def __call__(self, x: np.ndarray) -> float:
        return sum(penalty_value(h(v)) for h, v, _ in self._arguments(x))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return np.concatenate([h.prox(v, tau) + centre for h, v, centre in self._arguments(x)])


class _Part(NamedTuple):
    term: Term
    entries: slice
    places: slice  # in a flat real vector
    centre: np.ndarray | None

    def argument(self, x: np.ndarray) -> np.ndarray:
        return x[self.places] if self.centre is None else x[self.places] - self.centre

    def restored(self, v: np.ndarray) -> np.ndarray:
        return v if self.centre is None else v + self.centre

    def own(self, values: Any) -> Any:
        """Return its share of a number, or of an array with one for each entry."""
        return values[self.entries] if np.ndim(values) else values


class BlocksTerm(Term):
    """Each block has its own term, which `bind` makes. On MPI there must be only one block."""

    def __init__(self, penalty: Blocks, space: Space, bind: Callable[[Any, Space], Term]):
        super().__init__(penalty, space)
        self.parts = []
        for h, span, centre in penalty.blocks:
            own = space if len(penalty.blocks) == 1 else Space(len(span), space.dtype)
            if centre is not None and space.width == 1 and np.iscomplexobj(centre):
                raise TypeError("a centre or prior is complex, but x is real; pass a real one")
            centre = None if centre is None else own.flatten(own.read(centre, "centre", ()))
            entries = slice(span.start, span.start + own.count)
            places = slice(space.width * entries.start, space.width * entries.stop)
            self.parts.append(_Part(bind(h, own), entries, places, centre))
        terms = [part.term for part in self.parts]
        for flag in ("is_convex", "has_conjugate", "has_prox_derivative", "is_norm", "takes_diagonal", "is_cone"):
            setattr(self, flag, all(getattr(term, flag) for term in terms))
        for flag in ("is_costly", "has_flat_sides", "may_skip_shrinking"):
            setattr(self, flag, any(getattr(term, flag) for term in terms))
        self.is_cone &= all(part.centre is None for part in self.parts)
        self.is_half_open = self.may_skip_shrinking or any(term.is_half_open for term in terms)
        self.quadratic = self._quadratic()

    def _quadratic(self) -> Quadratic | None:
        curvatures, centres = [], []
        for part in self.parts:
            if (own := part.term.quadratic) is None:
                return None
            zeros = part.term.space.zeros()
            curvatures.append(zeros + own.curvature)
            centres.append(part.restored(zeros + own.centre))
        return Quadratic(np.concatenate(curvatures), np.concatenate(centres))

    def scaled(self, factor: float) -> Term:
        twin = copy(self)
        twin.parts = [part._replace(term=part.term.scaled(factor)) for part in self.parts]
        return twin

    def strict_value(self, x: np.ndarray) -> float:
        return sum(part.term.strict_value(part.argument(x)) for part in self.parts)

    def _value(self, x: np.ndarray) -> float:
        return sum(part.term.value(part.argument(x)) for part in self.parts)

    def _prox_and_value(self, v: np.ndarray, tau: Any) -> tuple[np.ndarray, float | None]:
        zs = [part.term.prox(part.argument(v), part.own(tau)) for part in self.parts]
        value = sum(part.term.value(z) for part, z in zip(self.parts, zs, strict=True)) if self.is_costly else None
        return np.concatenate([part.restored(z) for part, z in zip(self.parts, zs, strict=True)]), value

    def enter(self, x: np.ndarray, sigma: float) -> np.ndarray:
        arguments = [part.argument(x) for part in self.parts]
        entered = [part.term.enter(v, sigma) for part, v in zip(self.parts, arguments, strict=True)]
        if all(new is old for new, old in zip(entered, arguments, strict=True)):
            return x
        return np.concatenate([part.restored(v) for part, v in zip(self.parts, entered, strict=True)])

    def subgradient(self, x: np.ndarray, g: np.ndarray, sigma: float) -> np.ndarray:
        return np.concatenate([part.term.subgradient(part.argument(x), g[part.places], sigma) for part in self.parts])

    def free(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([part.term.free(part.argument(x)) for part in self.parts])

    def polar(self, g: np.ndarray) -> float:
        return max(part.term.polar(g[part.places]) for part in self.parts)

    def least_polar(self, g: np.ndarray) -> float:
        return max(part.term.least_polar(g[part.places]) for part in self.parts)

    def conjugate(self, g: np.ndarray, factor: float) -> float:
        moved = sum(part.term.space.dot(g[part.places], part.centre) for part in self.parts if part.centre is not None)
        return factor * moved + sum(part.term.conjugate(g[part.places], factor) for part in self.parts)

    def flat_sides(self, reach: float = np.inf) -> FlatSides:
        return FlatSides(*map(np.concatenate, zip(*(part.term.flat_sides(reach) for part in self.parts), strict=True)))

    def rise(self, x: np.ndarray, z: np.ndarray, scale: float) -> float:
        return sum(part.term.rise(part.argument(x), part.argument(z), scale) for part in self.parts)

    def diagonal(self, squares: np.ndarray) -> np.ndarray:
        return np.concatenate([part.term.diagonal(squares[part.entries]) for part in self.parts])

    def prox_derivative(self, v: np.ndarray, z: np.ndarray, tau: Any, pushes: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [
                part.term.prox_derivative(part.argument(v), part.argument(z), part.own(tau), pushes[part.places])
                for part in self.parts
            ]
        )
