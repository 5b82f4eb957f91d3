"""What the public functions of the solvers share: documentation, and advice on arguments."""

import inspect
import re
from collections.abc import Iterable
from functools import wraps
from typing import Any, cast

from proxqn.core.problem import Problem
from proxqn.run.backends import Function, on_any_backend

_SHARED_DOCS = {
    "common": """Op : LinearOperator, 2-D array or sparse matrix
        The operator. It needs a forward and an adjoint product.
    y : array_like
        Data, flat or shaped like ``Op.dimsd``. Its precision is kept. With one more axis it holds
        many right-hand sides, and x gets that axis too.
    lam : float, array_like or "auto", optional
        The weight of the l1 norm, or with `prox` a factor on that penalty. "auto" chooses it from the data, as
        `choose_lam` does, and ``result.lam`` has the choice.
    prox : penalty, optional
        An object with ``__call__(x)`` and ``prox(x, tau)``. `solve`, `prox_lbfgs` and `imro2d` also
        take `TotalVariation`, `Analysis`, and a list, which is a sum.
    x0 : array_like, optional
        Warm start. The default is zero.
    tol : float, optional
        Relative error of the objective: 1e-4 by default, or 1e-3 in single precision. It is proven
        where the result has a gap, and estimated elsewhere.
    niter : int
        Most iterations.
    show : bool
        Show a progress bar.
    callback : callable, optional
        Called with a flat copy of x after each iteration. Returning True stops the run.
    loss : {"squared", "absolute", "poisson", "logistic", "squared_hinge"} or Loss
        The data term. Only those three solvers take "absolute".
    weights : array_like, optional
        A factor ≥ 0 on the loss of each datum, such as 1 / variance. It is shaped like y, or broadcasts to that. A
        datum of weight zero is missing, and may be NaN.
    certify : bool
        If False, stop as soon as the course of the objective puts the error within `tol`. That saves about
        half of the products on images. ``gap`` stays a true bound, and may then exceed `tol`.
    max_products : int, optional
        Most forward plus adjoint products, set-up included.
    max_seconds : float, optional
        Longest time. Both limits end the run with its best iterate, and with their name as ``status``.""",
    "max_products_d": """max_products_d : int, optional
        A third such limit, on the products with the operators D of the penalty. It is checked before each inner
        iteration, so the set-up and the last verdict may add some.""",
    "lipschitz": """lipschitz : float, optional
        Lipschitz constant of the gradient: ‖Op‖² for the squared loss. It is estimated if absent,
        and raised if it proves too small.""",
    "continuation": """continuation : bool
        Start with a larger weight of the norm or of total variation, and lower it.""",
    "line_search": """line_search : bool
        Shorten a step that would not descend. It costs no product.""",
}

_PYLOPS_ARGUMENTS = {
    "eps": "PyLops' eps is 2 · lam, so pass lam=eps / 2",
    "alpha": "no step size is needed, so leave it out",
    "SOp": "pass prox=Analysis(L1(lam), SOp.H); or, if SOp is orthonormal, Op * SOp as the operator",
}


def refuse_unknown(name: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Raise for the first keyword that the function `name` does not take."""
    for keyword in sorted(set(given) - set(known)):
        advice = (
            f"; {_PYLOPS_ARGUMENTS[keyword]}. proxqn.compat takes it as it is" if keyword in _PYLOPS_ARGUMENTS else ""
        )
        raise TypeError(f"{name}() got an unexpected keyword argument {keyword!r}{advice}")


def public(function: Function) -> Function:
    """Fill the ``{names}`` in a solver's docstring, and explain PyLops' keywords. The signature stays."""
    known = tuple(inspect.signature(function).parameters)

    anywhere = on_any_backend(function)

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        refuse_unknown(function.__name__, keywords, known)
        return anywhere(*arguments, **keywords)

    checked.__doc__ = re.sub(r"{(\w+)}", lambda found: _SHARED_DOCS.get(found[1], found[0]), function.__doc__ or "")
    return cast(Function, checked)


def require(holds: object, name: str, what: str, instead: str = "prox_lbfgs") -> None:
    """Refuse a problem that the solver `name` cannot take, and name one that can."""
    if not holds:
        raise TypeError(f"{name} needs {what}; use {instead} or solve for this problem")


def require_separable(problem: Problem, name: str) -> None:
    require(problem.term.is_separable, name, "a separable penalty")


def require_squared(problem: Problem, name: str) -> None:
    require(problem.misfit.is_squared, name, "loss='squared'")


def require_one_process(problem: Problem, name: str) -> None:
    require(not problem.op.team.distributed, name, "one process")


def require_plain_l1(problem: Problem, name: str) -> None:
    """Refuse all but the squared loss with an unbounded l1 penalty of real x, which can be split by sign."""
    h = problem.term.penalty
    is_l1 = problem.term.is_separable and not h.real_only and h.ridge == 0 and h.upper == float("inf")
    require(is_l1 and problem.model.width == 1, name, "real x and L1 without bounds")
    require_squared(problem, name)
