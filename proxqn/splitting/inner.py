"""The inner solver: it minimises the model of one step plus the sum, only as well as that model deserves.

It runs blocks of primal-dual iterations until the model's own duality gap is at most a multiple of
mismatch · gain. The gain is that of the step, and the mismatch is how far the last model missed the gradient. This is
the forcing term of Eisenstat and Walker (1996). What a step leaves unsolved, the next carries on from its multipliers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proxqn.prox.records import Diagonal
from proxqn.splitting.banded import Banded
from proxqn.splitting.bases import ENTRIES
from proxqn.splitting.penalty import Dual, Standing, SumPenalty
from proxqn.splitting.primal_dual import Model, PrimalDual
from proxqn.splitting.step_sizes import Anchor, StepSizes
from proxqn.splitting.summands import Centre, Evaluation, Multiplier


@dataclass(frozen=True)
class InnerOptions:
    forcing: float = 2.0  # the gap that ends a step, over mismatch · gain
    exact: float = 1e-4  # A model with less mismatch needs no pairs, and one direct solve of it ends the run.
    shortest_block: int = 4  # iterations between two looks at the gap
    first_block: float = 0.5  # of the last step's iterations. Later blocks double.
    # Once the Fenchel-Young gap is within the tolerance, p may lag without the gap showing it. So blocks are longer.
    settled_block: int = 12
    growth: float = 0.6  # A step may take this share of all iterations so far,
    limits: tuple[int, int] = (24, 80)  # within these limits.
    continued: int = 6  # iterations of a step during continuation. The next weight changes the model by more.
    banded_cost: int = 300  # iterations, for one solve by the interior-point method
    # A proof needs a small dual residual, but p optimal only within the tolerance. So once the Fenchel-Young gap is
    # under this share of that, h is smoothed about p, and the iterations converge linearly.
    smoothing_from: float = 0.2
    step_sizes: StepSizes = StepSizes()


@dataclass(frozen=True)
class InnerState:
    """What one step hands to the next."""

    dual: Dual
    rhos: tuple[float, ...] = ()
    anchor: Anchor | None = None
    centres: tuple[Centre, ...] = ()  # about which h is smoothed
    iterations: int = 0
    last_step: int = 0  # its iterations
    in_vain: int = 0  # iterations of the steps that were left unsolved, since the last direct solve
    may_be_banded: bool = True


class Progress(NamedTuple):
    z: np.ndarray
    evaluations: tuple[Evaluation, ...] | None  # at z, if they were needed
    state: InnerState


@dataclass(frozen=True)
class InnerSolver:
    penalty: SumPenalty
    grams: tuple[Diagonal, ...]  # each summand's `gram_bound` in the basis of the models
    check_budget: Callable[[], None]
    options: InnerOptions = InnerOptions()

    def carried_over(self, earlier: SumPenalty, state: InnerState) -> InnerState:
        """Return the state to start from, given that of a penalty with the same summands and other weights."""
        rhos = state.rhos or [0.0] * len(earlier.summands)
        rows = zip(self.penalty.summands, earlier.summands, state.dual.multipliers, rhos, strict=True)
        ps, rhos = zip(*(summand.carried_over(old, known.p, rho) for summand, old, known, rho in rows), strict=True)
        dual = self.penalty.dual(map(Multiplier, ps))
        return replace(state, dual=dual, rhos=rhos if all(rhos) else (), anchor=None, centres=(), may_be_banded=True)

    def _by_bands(self, model: Model, state: InnerState) -> Progress | InnerState:
        """Return the model's minimum by the interior-point method, or else the state that knows of the failure."""
        penalty, banded = self.penalty, Banded.of(self.penalty)
        state = replace(state, in_vain=0, may_be_banded=banded is not None)
        if banded is None or (solution := banded.solve(model)) is None:
            return state
        z, ps = solution
        rows = zip(penalty.summands, ps, penalty.dual_steps(state.rhos), strict=True)
        dual = penalty.dual(summand.dual_step(p, z, sigma) for summand, p, sigma in rows)
        return Progress(penalty.feasible(z, dual), None, replace(state, dual=dual, centres=()))

    def _directly(self, model: Model, state: InnerState, mismatch: float) -> Progress | InnerState:
        """Use a direct method if there is one: at once if it is cheap, and else when iterations have cost as much."""
        summands, options = self.penalty.summands, self.options
        if model.basis is not ENTRIES:
            return state
        is_alone = len(summands) == 1 and not model.hessian.signs.size
        if is_alone and (solution := summands[0].solve_alone(model.x, model.g, model.hessian.diagonal)):
            return Progress(solution[0], None, replace(state, dual=self.penalty.dual(solution[1:])))
        is_due = state.in_vain > (0 if mismatch < options.exact else options.banded_cost)
        return self._by_bands(model, state) if is_due and state.may_be_banded else state

    def _block(self, iteration: PrimalDual, state: InnerState, count: int, is_settled: bool) -> tuple[Progress, float]:
        """Run `count` iterations, and balance the steps if that is due. Return also what x could still gain."""
        penalty, sizes = self.penalty, self.options.step_sizes
        dual, unsolved = iteration.iterate(state.dual, state.rhos, state.centres, count)
        state = replace(state, dual=dual, iterations=state.iterations + count, last_step=state.last_step + count)
        x = iteration.x()
        z = penalty.feasible(x, dual)
        if not sizes.is_due(state.anchor, state.iterations):
            return Progress(z, None if is_settled else penalty.evaluate(z), state), unsolved
        evaluations = penalty.evaluate(z)
        is_lagging = unsolved > sizes.lag * penalty.standing(z, evaluations, dual).fenchel_gap
        reached = Anchor.at(state.iterations, penalty, x, dual)
        rhos = sizes.updated(iteration, state.rhos, state.anchor, reached, is_lagging=is_lagging)
        return Progress(z, evaluations, replace(state, rhos=rhos, anchor=reached)), unsolved

    def _gap_and_gain(self, model: Model, start: Standing, progress: Progress, is_settled: bool) -> tuple[float, float]:
        """Return the Fenchel-Young gap that is left to close, and what the step gains if B d = -(g + Σ Dᴴp)."""
        z, evaluations, state = progress
        d = z - model.x
        linear, dual_slope = self.penalty.space.dots((model.g, d), (state.dual.adjoint, d))
        if is_settled or evaluations is None:  # A proof then waits only for a small dual residual.
            return 0.0, -(linear + dual_slope) / 2
        end = self.penalty.standing(z, evaluations, state.dual)
        return end.fenchel_gap, start.priced_value - end.priced_value - (linear - dual_slope) / 2

    def minimise(
        self, model: Model, state: InnerState, start: Standing, mismatch: float, allowed: float
    ) -> Iterator[Progress]:
        """Yield ever better points. `start` describes x, and the run may leave the error `allowed` in the sum."""
        options = self.options
        first_rho = options.step_sizes.start * model.hessian.sigma * model.hessian.divisor
        found = self._directly(model, replace(state, rhos=state.rhos or (first_rho,) * len(self.grams)), mismatch)
        if isinstance(found, Progress):
            yield found
            return
        is_settled = start.fenchel_gap < allowed
        can_smooth = any(summand.is_compiled for summand in self.penalty.summands)
        is_smoothed = can_smooth and start.fenchel_gap < options.smoothing_from * allowed
        block = options.settled_block if is_settled else int(options.first_block * state.last_step)
        block = max(block, options.shortest_block)
        most = int(np.clip(options.growth * state.iterations, *options.limits))
        if model.hessian.divisor > 1:
            block = most = options.continued
        here = map(Centre, (known.p for known in found.dual.multipliers), self.penalty.dual_steps(found.rhos))
        state = replace(found, centres=(found.centres or tuple(here)) if is_smoothed else (), last_step=0)
        del found, here  # Free their multipliers once a block has made new ones.
        iteration = PrimalDual(self.penalty, model, self.grams, state.dual, self.check_budget)
        while True:
            progress, unsolved = self._block(iteration, state, min(block, most - state.last_step), is_settled)
            state = progress.state
            gap, gain = self._gap_and_gain(model, start, progress, is_settled)
            is_solved = gap + unsolved <= options.forcing * mismatch * gain
            if is_solved or state.last_step >= most:
                break
            yield progress
            del progress
            block *= 2
        in_vain = state.last_step if is_settled or not is_solved else 0  # A settled x may only be creeping.
        yield progress._replace(state=replace(state, in_vain=state.in_vain + in_vain))
