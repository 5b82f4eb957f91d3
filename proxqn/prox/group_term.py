"""The group l1 norm, tied to one problem's vectors."""

import numpy as np

from proxqn.base.spaces import Space
from proxqn.prox.groups import GroupL1
from proxqn.prox.records import Scan, Units
from proxqn.prox.term import Term


class GroupTerm(Term):
    """`Term` with the exact least subgradient, from a few passes."""

    penalty: GroupL1
    is_grouped = True
    is_convex = True

    def __init__(self, penalty: GroupL1, space: Space):
        super().__init__(penalty, space)
        self.is_cone = True
        self.may_skip_shrinking = False

    def acts_on_rows(self, tasks: int) -> bool:
        labels = self.penalty.laid_out(self.space.count)[0].labels.reshape(-1, tasks)
        return bool(np.all(labels == labels[:, :1]))

    def units(self, tasks: int) -> Units:
        layout, weights = self.penalty.laid_out(self.space.count)
        labels = layout.labels[::tasks].copy()
        is_free = weights[labels] == 0
        labels[is_free] = weights.size + np.arange(is_free.sum())
        return Units(labels=labels, weights=np.append(weights, np.zeros(is_free.sum())))

    def ratios(self, g: np.ndarray) -> np.ndarray:
        layout, weights = self.penalty.laid_out(self.space.count)
        return (layout.norms(g)[:-1] / weights[:-1])[layout.labels]

    def norm_weights(self) -> np.ndarray:
        return np.ravel(self.penalty.lam)

    def scan(self, x: np.ndarray, g: np.ndarray, sigma: float) -> Scan:
        space = self.space
        layout, weights = self.penalty.laid_out(space.count)
        x, g = space.native(x), space.native(g)
        sizes, pulls = layout.norms(x), layout.norms(g)
        is_active = sizes > 0
        # The penalty pushes along x, or against the gradient where x is zero.
        of_x = np.divide(weights, sizes, out=np.zeros(sizes.size), where=is_active)
        of_g = np.divide(np.maximum(pulls - weights, 0), pulls, out=np.ones(sizes.size), where=~is_active & (pulls > 0))
        p = space.flatten(of_x[layout.labels] * x + of_g[layout.labels] * g)
        return Scan(
            subgradient=p,
            value=float(weights @ sizes),
            square=space.dot(p, p),
            support=float(np.diff(layout.summation.indptr) @ (is_active | (weights == 0))),
            peak=space.max(abs(space.native(p))),
            polar=float(np.divide(pulls, weights, out=np.zeros(pulls.size), where=weights > 0).max()),
        )
