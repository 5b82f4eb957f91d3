"""Reducing the argument `prox` to as few penalties as can be."""

from typing import Any

import numpy as np

from proxqn.base.protocols import Distributed, Penalty, follows
from proxqn.prox.analysis import Analysis, Compound, Sum, TotalVariation
from proxqn.prox.binding import is_separable
from proxqn.prox.pyproximal import adopt
from proxqn.prox.separable import L1, Separable


def parts_of(prox: Any) -> list[Any]:
    """Return the penalties that `prox` lists, at any depth."""
    if isinstance(prox, list | tuple):
        return [part for item in prox for part in parts_of(item)]
    if isinstance(prox, Compound):
        return [prox]
    if isinstance(prox, type) or not follows(prox, Penalty) or not callable(prox.prox):
        raise TypeError(
            f"prox must be a penalty object with __call__(x) and prox(x, tau), or a list of them; got {prox!r}"
        )
    return [prox]


def _added(a: Separable, b: Separable) -> Separable | None:
    """Return a + b as one separable penalty, if the form allows."""
    if any(follows(value, Distributed) for value in a.form + b.form):
        return None
    if len({np.shape(value) for value in a.form + b.form} - {()}) > 1:
        return None
    a, b = (a, b) if np.any(a.weight) else (b, a)
    if np.any(b.weight) and (a.tilt != b.tilt or np.any(a.kink != b.kink)):
        return None
    lower, upper = np.maximum(a.lower, b.lower), np.minimum(a.upper, b.upper)
    total = Merged().replaced(
        weight=a.weight + b.weight,
        tilt=a.tilt,
        kink=a.kink,
        ridge=a.ridge + b.ridge,
        lower=lower if lower.ndim else float(lower),
        upper=upper if upper.ndim else float(upper),
        is_ordered=a.real_only or b.real_only,
    )
    total.check_bounds()
    return total


class Merged(Separable):
    """A separable form that stands for several penalties."""

    is_ordered = False

    @property
    def real_only(self) -> bool:
        return self.is_ordered


def reduce_penalty(parts: list[Any], n: int) -> Any:
    """Return one penalty with a prox if the `parts` amount to that on n entries, and otherwise a `Sum`."""
    if len(parts) == 1 and not isinstance(parts[0], Analysis | TotalVariation):
        return parts[0]
    kept: list[Any] = []
    for part in parts:
        if isinstance(part, TotalVariation) and not part.axes:
            part.check_size(n)
            continue
        part = part if isinstance(part, Analysis | TotalVariation) else adopt(part, n)
        for k, other in enumerate(kept):
            if is_separable(part) and is_separable(other) and (total := _added(other, part)):
                kept[k] = total
                break
        else:
            kept.append(part)
    if len(kept) > 1 or any(isinstance(part, Analysis | TotalVariation) for part in kept):
        return Sum(kept)
    return kept[0] if kept else L1(0.0)
