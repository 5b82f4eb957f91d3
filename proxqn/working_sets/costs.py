"""The cost model by which `solve` chooses between L-BFGS and cached columns.

Costs are in products. It reads no clock, so runs repeat exactly, and it runs no solver.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log, sqrt

PRODUCTS_A_STEP = 2  # of L-BFGS
COHERENCE_STEP = 3  # The step after which L-BFGS has enough pairs to tell that the columns are alike.
LEAST_STEPS = 8  # Before that, neither the support nor the rate has settled.
OVERCROWDED = 1.2  # non-zeros for each datum: more than any solution has

_LONG_VECTOR = 10_000
_PAIRS = {False: 12, True: 6}  # On long vectors more pairs cost more time than they save.
# A sum holds some 30 vectors of its own. Where D x is no longer than x, that leaves room for so many pairs within 40,
# with a smooth loss and with another. On short vectors Newton's method takes far more anyway.
PAIRS_IF_HUGE = {False: 3, True: 2}  # without and with a sum
_FEW_PAIRS, _SHORT_VECTOR = {True: 4, False: 3}, 2000
# The Gram matrix of k columns costs about as much as k² / 10 n products with a matrix. So a support of
# this many √n is worth some tens of steps, or a few where the columns must be fetched too.
_MATRIX_SUPPORT, _COHERENT_SUPPORT = 16, 8
_CACHE_HEADROOM = 1.2  # Columns that are tried and dropped need room too.

_COLUMNS_AN_ENTRY = 1.5  # Wrong guesses add half as many again.
_ROUND_PRODUCTS = 10  # the adjoint products of the rounds
_PRODUCTS_A_COLUMN = 1.1  # where all columns are fetched, with those adjoints
_WIDE_GRAM = 2000  # the support at which pivoting takes as long as fetching
_WIDE_COMPLEX_GRAM = 300  # the same for the Newton steps of complex entries
_GRAM_SPEEDUP = 4  # of a matrix-matrix over a matrix-vector product, with the wrong guesses
_NEWTON_STEPS = 5  # Gram matrices that another loss needs in all

_SUBGRADIENT_GOAL = 1e-4  # relative to lam: about where the default gap closes
_LEAST_TO_GO = 2.0  # in powers of e
_REGRET = 1.5  # Switch at the latest once L-BFGS has spent so many times the cost of the columns.
_EVIDENCE = 0.2  # Switch on a forecast only after spending this share of that cost.
_FORECAST_MARGIN = 2  # L-BFGS often speeds up, so the forecast must be this many times the cost.


@dataclass(frozen=True, kw_only=True)
class Shape:
    """What the costs depend on, apart from the run's progress."""

    rows: int  # real numbers in y
    entries: int  # of x
    tasks: int = 1  # columns of y and of x; the other sizes are those of one
    is_complex: bool = False
    is_squared: bool = True
    is_matrix: bool = False  # whether columns take no product
    rows_fit: bool = False  # whether all of Op may be read by rows
    capacity: int = 0  # columns that fit in the cache
    products_left: float = inf  # for each task


def pairs_to_keep(entries: int) -> int:
    return _PAIRS[entries > _LONG_VECTOR]


def pairs_for_sum(entries: int, transformed: int, *, is_smooth: bool) -> int:
    """Return the same for a sum of penalties, whose transforms of x have so many entries in all."""
    is_tight = entries > _SHORT_VECTOR and transformed < 2 * entries
    return _FEW_PAIRS[is_smooth] if is_tight else pairs_to_keep(entries)


def opening_support(shape: Shape) -> float:
    """Return the support up to which a run starts on cached columns, or 0 if it starts with L-BFGS."""
    return _MATRIX_SUPPORT * sqrt(shape.entries * shape.tasks) if shape.is_matrix else 0.0


def is_tiny(shape: Shape) -> bool:
    """Say whether all rows of Op cost little more than the shortest run of L-BFGS, which takes far longer."""
    is_short = shape.rows <= min(_REGRET * PRODUCTS_A_STEP * LEAST_STEPS, shape.products_left / _CACHE_HEADROOM - 2)
    return is_short and shape.rows_fit and shape.tasks == 1


def reads_block(shape: Shape, peaks: Sequence[float]) -> bool:
    """Say whether many right-hand sides should share a copy of Op, as they will soon have spent what that costs."""
    spent = shape.tasks * PRODUCTS_A_STEP * max(len(peaks), LEAST_STEPS)
    affordable = shape.tasks * (shape.products_left - 1)
    return shape.tasks > 1 and shape.rows_fit and min(shape.rows, shape.entries) <= min(_REGRET * spent, affordable)


def coherent_support(shape: Shape) -> float:
    """Return the support up to which columns that are much alike are worth fetching early."""
    return _COHERENT_SUPPORT * sqrt(shape.entries)


def is_coherent(shape: Shape, curvature: float, column_square: float) -> bool:
    """Say whether steps of this curvature show that few columns of this squared norm span the data."""
    is_affordable = _fetching_cost(shape, min(coherent_support(shape), shape.rows)) < shape.products_left
    return is_affordable and curvature > sqrt(shape.entries) * column_square / 2


def _fetching_cost(shape: Shape, support: float) -> float:
    products = min(_COLUMNS_AN_ENTRY * support + _ROUND_PRODUCTS, _PRODUCTS_A_COLUMN * shape.entries)
    cost = products * (1 + support / _WIDE_GRAM)
    return cost * (1 + support / _WIDE_COMPLEX_GRAM) if shape.is_complex else cost


def reads_rows(shape: Shape, support: float) -> bool:
    """Say whether all rows of Op cost less than the columns of the support."""
    return shape.rows_fit and shape.rows < _fetching_cost(shape, support)


def columns_cost(shape: Shape, support: float) -> float:
    """Return the cost of finishing a run on cached columns."""
    gram = support**2 / (_GRAM_SPEEDUP * shape.entries)
    factoring = support**3 / (shape.rows * shape.entries)
    reweighting = 0.0 if shape.is_squared else _NEWTON_STEPS * (gram + factoring)
    if shape.is_matrix:
        return gram + factoring + reweighting
    return reweighting + (shape.rows if reads_rows(shape, support) else _fetching_cost(shape, support))


def remaining_cost(peaks: Sequence[float], span: float) -> float:
    """Forecast the cost of finishing with L-BFGS, from its rate over the later half of the run.

    `peaks` holds the least max |subgradient| so far after each step, and `span` is lam_max / lam.
    """
    middle = len(peaks) // 2
    rate = log(peaks[middle] / peaks[-1]) / (len(peaks) - 1 - middle)
    goal = _SUBGRADIENT_GOAL * peaks[0] / span
    to_go = max(log(peaks[-1] / goal), _LEAST_TO_GO)
    return PRODUCTS_A_STEP * to_go / rate if rate else inf


def prefers_columns(shape: Shape, support: float, peaks: Sequence[float], span: float) -> bool:
    """Say whether a run of L-BFGS should hand over to cached columns."""
    room_needed = min(_CACHE_HEADROOM * min(support, shape.rows), shape.entries)
    if len(peaks) < LEAST_STEPS or not peaks[-1] or room_needed > shape.capacity:
        return False
    cost = columns_cost(shape, support)
    if not shape.is_matrix and _CACHE_HEADROOM * cost > shape.products_left:
        return False
    spent = PRODUCTS_A_STEP * len(peaks)
    if spent > _REGRET * cost:
        return True
    if support > OVERCROWDED * shape.rows:  # It soon thins out, and is then a far better start.
        return False
    return spent > _EVIDENCE * cost and remaining_cost(peaks, span) > _FORECAST_MARGIN * cost
