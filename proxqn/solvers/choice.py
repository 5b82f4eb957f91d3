"""Choosing lam from the data."""

from proxqn.base.protocols import OperatorLike, SmoothLoss, Vector
from proxqn.prox.analysis import PenaltyLike
from proxqn.result import Choice
from proxqn.run.call import Call
from proxqn.run.choosing.search import choose
from proxqn.run.public import public
from proxqn.solvers.auto import Auto


@public
def choose_lam(
    Op: OperatorLike,
    y: Vector,
    prox: PenaltyLike | None = None,
    axis: int | None = None,
    *,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    loss: str | SmoothLoss = "squared",
    weights: Vector | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
) -> Choice:
    r"""Choose the lam of :math:`\frac12 \|Op\, x - y\|^2 + \lambda\, h(x)` that best predicts unseen data.

    This is what ``solve(Op, y, "auto")`` does, with the whole curve of scores. lam is halved along warm runs until the
    score rises. For the squared loss there is a score for each way that the noise may vary: not at all, with place,
    with frequency, or from trace to trace. The first of them is generalised cross-validation,
    :math:`\|r\|^2 / (1 - df / m)^2`, and the one that asks for the largest lam decides. Other losses are scored on
    held-out data. A `ChoiceWarning` says when the data do not settle lam.

    Parameters
    ----------
    Op, y, tol, show, loss, weights, certify
        As for `solve`.
    prox : penalty or list, optional
        h. The default is the l1 norm.
    axis : int, optional
        Hold out whole traces along this axis of ``Op.dimsd``, if the others can predict them. That is the default
        along an axis on which traces are missing.
    niter, max_products, max_seconds
        Limits on the search and the last run together.

    Returns
    -------
    Choice

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> A = rng.normal(size=(100, 200))
    >>> choice = choose_lam(A, 3 * A[:, 7] + rng.normal(size=100))
    >>> int(abs(choice.result.x).argmax()), bool(choice.lams.min() < choice.lam < choice.lams.max())
    (7, True)
    """
    call = Call.among("choose_lam", locals() | {"method": "auto"})
    return choose(call, call.open(), Auto, axis)
