"""Which way a call of a stand-in went."""

import logging
from contextvars import ContextVar
from typing import Literal, NamedTuple

Way = Literal["pylops", "iterates", "minimum"]


class Route(NamedTuple):
    """How a stand-in came by its answer.

    Attributes
    ----------
    solver : str
        The name of the stand-in.
    way : str
        "pylops" if PyLops' own solver ran; "iterates" if the same iterates were computed with less work; or
        "minimum" if proxqn found the minimum that they were seen to be heading for.
    reason : str
        Why, in a few words.
    """

    solver: str
    way: Way
    reason: str


_last: ContextVar[Route | None] = ContextVar("route", default=None)


def note_route(solver: str, way: Way, reason: str) -> None:
    _last.set(Route(solver, way, reason))
    logging.getLogger("proxqn.compat").info("%s went by '%s': %s", solver, way, reason)


def last_route() -> Route | None:
    """Return the `Route` of the last call of a stand-in in this thread, or None if there was none.

    The logger "proxqn.compat" reports every route too, at the level INFO.

    Examples
    --------
    >>> import numpy as np, pylops
    >>> from proxqn.compat import fista
    >>> _ = fista(pylops.Identity(3), np.ones(3), alpha=1.0, monitorres=True, niter=1)
    >>> last_route().way
    'pylops'
    """
    return _last.get()
