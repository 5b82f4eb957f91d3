"""When to spend products on showing that an iterate is good enough."""

from proxqn.core.stopping.newton import ProofBudget
from proxqn.core.stopping.trend import Trend

_RESIDUAL_DROP = {False: 1e-6, True: 1e-4}  # by default, in double and in single precision
_SLOW_RUN = 50  # iterations, after which a level objective is reason enough
_LEVEL = 0.03  # of the allowed error. A gap closes well after the objective has settled.
_BACK_OFF = 1.1
_LEAST_PRODUCTS = 200  # Small problems may need several passes of conjugate gradients.
_LEAST_COLUMNS = 64


class ProofSchedule:
    """Picks the iterates that are worth an attempt. It only saves products: an attempt decides by itself.

    An attempt is due once the subgradient is small relative to the first one, or a long run has levelled off.
    After a failure the method first gets as many products as the attempt took, so the cost at most doubles.
    """

    def __init__(self, tol: float | None = None, is_single: bool = False):
        self._drop = _RESIDUAL_DROP[is_single] if tol is None else tol
        self._trend = Trend(_SLOW_RUN)
        self._first_residual = 0.0
        self._next_call = 0.0

    def is_due(self, *, objective: float, allowed: float, residual: float, reference: float, calls: int) -> bool:
        """Note an iterate with an `allowed` error. Its subgradient's norm is `residual`, out of `reference`."""
        self._trend.note(calls, objective)
        self._first_residual = self._first_residual or reference or residual
        is_level = self._trend.is_within(_LEVEL * allowed)
        return self.has_rested(calls) and (is_level or residual <= self._drop * self._first_residual)

    def has_rested(self, calls: int) -> bool:
        return calls >= self._next_call

    def note_attempt(self, calls_before: int, calls_after: int) -> None:
        self._next_call = max(_BACK_OFF * calls_after, 2 * calls_after - calls_before)

    @staticmethod
    def budget(calls: int, allowed: float, *, is_last: bool = False) -> ProofBudget:
        """Return what an attempt may spend after `calls` products."""
        return ProofBudget(
            products=max(_LEAST_PRODUCTS, calls),
            columns=max(_LEAST_COLUMNS, calls / 2),
            ceiling=allowed,
            is_last=is_last,
        )
