"""What a method is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from proxqn.core.point import Point
from proxqn.core.problem import Problem


@dataclass(eq=False)
class Method(ABC):
    """A way to make iterates for one problem. It neither stops nor reports; the driver does.

    Subclasses are dataclasses. Their fields are their options, and what they have learnt about Op. So a
    second call of `iterates` resumes with that knowledge, and one method may own and call others.
    """

    problem: Problem

    @abstractmethod
    def iterates(self, point: Point) -> Iterator[Point]:
        """Yield ever better points, starting from `point`, and return when there is no move left."""

    def forget_progress(self) -> None:  # noqa: B027
        """Forget how fast the steps so far have converged, as they were for another problem."""

    def solves_slices(self) -> bool:
        """Say whether each independent slice would be solved to its own optimality. That may take products."""
        return False

    def take_names(self) -> list[str]:
        """Return, and forget, the methods that have made the steps, if this one passes the work on."""
        return []
