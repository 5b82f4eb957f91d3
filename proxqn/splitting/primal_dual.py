"""The primal-dual iteration on the model of one step, which uses no product with Op:

    min  ⟨g, d⟩ + ½ dᵀB d + Σ h(D (x + d)).

Each summand has a penalty parameter ρ, the dual step σ = ρ / ‖D‖², and a diagonal G ⪰ DᴴD / ‖D‖². With M = Σ ρ G,

    d⁺ = (B + M)⁻¹ (M d - g - Σ Dᴴp),
    p⁺ = prox of σ h* at p + σ D (x + 2 d⁺ - d),
    (d, p) ← (d, p) + γ ((d⁺, p⁺) - (d, p)).

It converges for any ρ > 0 and 0 < γ < 2, since the primal step τ = M⁻¹ has τ⁻¹ ⪰ Σ σ DᴴD (Chambolle and Pock, 2011;
Condat, 2013, for the relaxation γ). d is held in a basis. Where that makes DᴴD diagonal, as cosines do for total
variation, this is ADMM with the penalty ρ / ‖D‖², and the count of iterations hardly grows with the size.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from proxqn.base import rounding
from proxqn.kernels import dense, runtime
from proxqn.prox.records import Diagonal
from proxqn.splitting.bases import Basis
from proxqn.splitting.hessian import Hessian
from proxqn.splitting.penalty import Dual, SumPenalty
from proxqn.splitting.summands import Centre

_RELAXATION = 1.8  # γ
_LEAST_IN_SINGLE = 1e-6  # of x and of g: the least step and residual that single precision can carry


class Model(NamedTuple):
    """The quadratic model of the loss about x."""

    x: np.ndarray
    g: np.ndarray
    hessian: Hessian  # B, in `basis`
    basis: Basis


class PrimalDual:
    """The iterations of one step, from d = 0 and the multipliers `dual`. Before each, `check` may raise.

    d and the dual residual g + Σ Dᴴp are held in the precision of the Hessian. They are in units of the first
    residual, so that no scale of the data leaves the range of single precision.
    """

    def __init__(self, penalty: SumPenalty, model: Model, grams: Sequence[Diagonal], dual: Dual, check: Callable):
        self.penalty = penalty
        self.model = model
        self.grams = grams
        self.check_budget = check
        space, hessian = penalty.space, model.hessian
        residual = space.combine(1, model.g, 1, dual.adjoint)
        self._unit = space.norm(residual) or space.norm(model.g) or hessian.sigma
        self._residual = self._in_basis(residual)
        self._d: np.ndarray = np.zeros(model.x.size, hessian.real)
        self._rhos: Sequence[float] = ()
        self._sizes = space.norm(model.x), space.norm(model.g)

    def _in_basis(self, residual: np.ndarray) -> np.ndarray:
        scaled = self.penalty.space.scale(1 / self._unit, residual, self.model.hessian.real)
        return self.model.basis.forward(scaled)

    def _moved(self, x: np.ndarray, d: np.ndarray) -> np.ndarray:
        return self.penalty.space.combine(1, x, self._unit / self.model.hessian.sigma, self.model.basis.adjoint(d))

    def x(self) -> np.ndarray:
        """Return x + d."""
        return self._moved(self.model.x, self._d)

    def _factor(self, rhos: Sequence[float]) -> None:
        """Prepare the solves with B + M."""
        hessian = self.model.hessian
        first, *others = (rho / hessian.sigma * gram for rho, gram in zip(rhos, self.grams, strict=True))
        metric = sum(others, first)
        hessian.factor(metric)
        self._rhos = rhos
        self._metric = np.asarray(metric, hessian.real)[()]
        self._d = self._d.astype(hessian.real, copy=False)
        self._residual = self._residual.astype(hessian.real, copy=False)

    def _primal_step(self, x: np.ndarray, relaxation: float) -> np.ndarray:
        """Move d, and return x + 2 d⁺ - d."""
        hessian, d, number = self.model.hessian, self._d, self.model.hessian.real.type
        self.check_budget()
        work = self._residual  # Each step is followed by a new one, so its room serves.
        runtime.sweep(dense.solve_diagonal, d.size, (work, d, self._metric, hessian.inverse))
        correction = hessian.correction(work) if hessian.signs.size else number(0)
        runtime.sweep(dense.relax, d.size, (work, d, correction, hessian.inverse), (number(relaxation),))
        del correction
        return self._moved(x, work)

    def _relax(self, dual: Dual, sigmas: Sequence[float], centres: Sequence, count: int) -> list[np.ndarray]:
        """Take `count` relaxed iterations, and return the p. Compiled summands may take them in single precision."""
        summands, model = self.penalty.summands, self.model
        step = self._unit / (model.hessian.sigma + sum(self._rhos))
        is_long = step > _LEAST_IN_SINGLE * self._sizes[0] and self._unit > _LEAST_IN_SINGLE * self._sizes[1]
        is_compiled = self.penalty.space.is_worth_compiling and any(summand.is_compiled for summand in summands)
        real = (
            model.hessian.real if is_long and is_compiled and rounding.is_moderate(step, self._unit) else model.x.dtype
        )
        x, g = model.x.astype(real, copy=False), model.g.astype(real, copy=False)
        ps = [m.p.astype(real if s.is_compiled else m.p.dtype) for s, m in zip(summands, dual.multipliers, strict=True)]
        centres = [c and Centre(c.p.astype(p.dtype, copy=False), c.sigma) for c, p in zip(centres, ps, strict=True)]
        residual = np.empty_like(g)
        for _ in range(count):
            ahead = self._primal_step(x, _RELAXATION)
            np.copyto(residual, g)
            for k, summand in enumerate(summands):
                own = ahead.astype(ps[k].dtype, copy=False)
                ps[k] = summand.relaxed_step(ps[k], own, sigmas[k], _RELAXATION, centres[k])
                summand.add_adjoint(ps[k], residual)
            del ahead, own, self._residual  # Free them before the transform makes more.
            self._residual = self._in_basis(residual)
        return [p.astype(model.x.dtype, copy=False) for p in ps]

    def iterate(self, dual: Dual, rhos: Sequence[float], centres: Sequence, count: int) -> tuple[Dual, float]:
        """Take `count` iterations from the last multipliers. Return new ones, and about what d could still gain.

        The last iteration has γ = 1, which leaves each p a subgradient.
        """
        summands, g = self.penalty.summands, self.model.g
        if rhos != self._rhos:
            self._factor(rhos)
        sigmas, centres = self.penalty.dual_steps(rhos), centres or [None] * len(summands)
        ps = self._relax(dual, sigmas, centres, count - 1)
        before = self._residual - self._metric * self._d
        ahead = self._primal_step(self.model.x, 1.0)
        dual = self.penalty.dual(s.dual_step(ps[k], ahead, sigmas[k], centres[k]) for k, s in enumerate(summands))
        del ahead, self._residual
        self._residual = self._in_basis(g + dual.adjoint)
        before += self._metric * self._d
        model_gradient = np.subtract(self._residual, before, out=before)  # g + Σ Dᴴp⁺ + B d⁺
        return dual, self._unit**2 * self.model.hessian.gain(model_gradient)
