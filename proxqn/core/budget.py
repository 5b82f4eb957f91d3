"""Limits on the products and the time of a run."""

from dataclasses import dataclass, field
from time import perf_counter

from proxqn.base.team import Team
from proxqn.core.operator import Tally

STATUSES = ("max_products", "max_seconds", "max_products_d")


class Spent(Exception):
    """A limit is reached. `status` is the name of its argument."""

    def __init__(self, status: str):
        super().__init__(status)
        self.status = status


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The operator asks it before each product, so a limit holds inside a step too."""

    max_products: int | None = None
    deadline: float | None = None  # on the clock of `perf_counter`
    max_products_d: int | None = None
    transform_tally: Tally = field(default_factory=Tally)  # what that limit is on
    team: Team = Team()

    @property
    def is_limited(self) -> bool:
        return (self.max_products, self.deadline, self.max_products_d) != (None, None, None)

    def check(self, products: int) -> None:
        """Raise, in all processes, if so many products would be too many, or if the time is up."""
        if self.max_products is not None and products > self.max_products:
            raise Spent("max_products")
        if self.max_products_d is not None and self.transform_tally.calls >= self.max_products_d:
            raise Spent("max_products_d")
        if self.deadline is not None and self.team.anywhere(perf_counter() > self.deadline):
            raise Spent("max_seconds")


UNLIMITED = Budget()
