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
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
) -> Choice:
    r"""Choose the lam of :math:`\frac12 \|Op\, x - y\|^2 + \lambda\, h(x)` that best foretells unseen data.

    This is what ``solve(Op, y, "auto")`` does, with the whole curve of scores. lam is halved along warm runs until the
    score rises. The score is that of generalised cross-validation, :math:`\sum_b \|r_b\|^2 / (1 - df_b / m_b)^2` over
    bands of frequencies b, or else the loss on held-out data.

    Parameters
    ----------
    Op, y, tol, show, loss, certify
        As for `solve`.
    prox : penalty or list, optional
        h. The default is the l1 norm.
    axis : int, optional
        Hold out whole traces along this axis of ``Op.dimsd``. That is the default where Op ends with a
        ``Restriction`` along an axis.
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
