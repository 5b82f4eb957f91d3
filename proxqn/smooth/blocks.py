"""The tests (2.4) and (2.5) of the thesis, which detect that gradients have lost their independence."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from proxqn.smooth.objective import Objective, Sample

_SHORTEST = 16


class _Block(NamedTuple):
    """Running sums over the steps since `origin`, with weights λ = sqrt(decrease / ‖g‖²)."""

    origin: np.ndarray
    gradients: np.ndarray  # Σ λ g
    decrease: float = 0.0  # which is also Σ λ² ‖g‖²
    weight: float = 0.0  # Σ λ
    drift: float = 0.0  # Σ λ ⟨g, x - origin⟩

    def after(self, here: Sample, decrease: float) -> "_Block":
        weight = sqrt(decrease / (here.g @ here.g))
        return _Block(
            origin=self.origin,
            gradients=self.gradients + weight * here.g,
            decrease=self.decrease + decrease,
            weight=self.weight + weight,
            drift=self.drift + weight * (here.g @ (here.x - self.origin)),
        )

    def holds(self, rho: float) -> bool:
        independent = self.gradients @ self.gradients <= rho**2 * self.decrease
        return bool(self.drift < self.decrease * self.weight / 4 and independent)


class Blocks:
    """One block for each length 16, 32, 64 and so on. A length whose block fails is corrected for the next."""

    def __init__(self, objective: Objective, here: Sample, rho: float):
        if not rho >= 1:
            raise ValueError(f"rho must be at least 1, got {rho}")
        self.objective = objective
        self.rho = rho
        self.count = 0
        self.blocks = {_SHORTEST: _Block(here.x, np.zeros_like(here.x))}
        self.correcting: set[int] = set()

    def directions(self, here: Sample) -> list[np.ndarray]:
        """Return the directions that the correction step adds to the subspace."""
        return [d for n in sorted(self.correcting) for d in (self.blocks[n].gradients, here.x - self.blocks[n].origin)]

    def verify(self, here: Sample, new: Sample) -> bool:
        """Say whether the blocks under correction would pass, now and with the gradient at `new`."""
        decrease = max(-self.objective.change(here, new), 0.0)
        blocks = (self.blocks[n].after(here, decrease) for n in self.correcting)
        return not new.g.any() or all(block.after(new, decrease).holds(self.rho) for block in blocks)

    def record(self, here: Sample, new: Sample) -> None:
        decrease = max(-self.objective.change(here, new), 0.0)
        self.count += 1
        self.blocks = {n: block.after(here, decrease) for n, block in self.blocks.items()}
        if self.count in self.blocks:
            self.blocks[2 * self.count] = self.blocks[self.count]
        for n in [n for n in self.blocks if self.count % n == 0]:
            if n in self.correcting:
                self.correcting.remove(n)
            elif not self.blocks[n].holds(self.rho):
                self.correcting.add(n)
                self.objective.events["corrections"] += 1
            self.blocks[n] = _Block(new.x, np.zeros_like(new.x))
