"""How much inner work a step may take, weighed against what a product with Op costs."""

from math import inf

from proxqn.base.team import Team
from proxqn.core.operator import Tally

_FIRST_SPELL, _LONGEST_SPELL = 4, 32  # iterations between two looks at the gap
_OPENING = 0.8  # of the last step's iterations: the first spell of the next
_GROWTH, _LEAST_ITERATIONS = 0.6, 24  # A step may take this share of all iterations so far, and at least so many.
# With a cheap and with a costly Op: the most iterations of a step, and its gap beside what the model is good for.
# For a cheap one, the time hardly changes with either, so the clock is not asked for more than which kind it is.
_MOST_ITERATIONS = {False: 80, True: 400}
_LOOSENESS = {False: 2.0, True: 0.5}
_PASSING_ITERATIONS = 7  # The next weight changes the model by more than further iterations would.
_SETTLED_SPELL = 12  # With fewer, the multipliers lag, which the gap of a settled step does not show.
_COSTLY = 200  # iterations for one product. The longer steps then cost less than the products that they save.


class Allowance:
    """Keeps the count of iterations. What a step leaves unsolved, the next carries on from its multipliers."""

    def __init__(self, tally: Tally, team: Team):
        self.tally = tally
        self.team = team
        self.iterations = 0
        self.in_vain = 0  # iterations of the steps that were left unsolved, since the last direct solve
        self.has_struggled = False  # whether any step was
        self.is_settled = False
        self._seconds = inf  # of the fastest iteration
        self._is_costly = False
        self._first = self._last = self._spell = 0

    def begin_step(self, *, is_passing: bool = False, is_settled: bool = False) -> None:
        """Begin a step. Its weight may be one that continuation only passes, or its excess may be small already."""
        self.is_settled = is_settled
        self._is_costly = self._is_costly or self.team.anywhere(self.tally.seconds > _COSTLY * self._seconds)
        self._spell = max(_FIRST_SPELL, int(_OPENING * (self.iterations - self._first)))
        self._first = self.iterations
        most = min(max(int(_GROWTH * self.iterations), _LEAST_ITERATIONS), _MOST_ITERATIONS[self._is_costly])
        if is_passing and not self._is_costly:
            most = self._spell = _PASSING_ITERATIONS
        elif is_settled:
            self._spell = _SETTLED_SPELL
        self._last = self.iterations + most

    @property
    def spell(self) -> int:
        """The iterations to take before the next look."""
        return min(self._spell, self._last - self.iterations)

    def note_spell(self, seconds: float) -> None:
        self._seconds = min(self._seconds, seconds / self.spell)
        self.iterations += self.spell
        self._spell = min(2 * self._spell, _LONGEST_SPELL)

    def is_over(self, gap: float, uncertainty: float) -> bool:
        """Say whether a step may end at this `gap`, given the `uncertainty` of its gain that the model leaves."""
        if gap <= _LOOSENESS[self._is_costly] * uncertainty:
            self.in_vain += self.is_settled * (self.iterations - self._first)  # x may only be creeping.
            return True
        is_spent = self.iterations >= self._last
        self.in_vain += is_spent * (self.iterations - self._first)
        self.has_struggled |= is_spent
        return is_spent
