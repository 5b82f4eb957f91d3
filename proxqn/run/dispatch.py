"""From a call to the run that its problem needs."""

from dataclasses import replace

from proxqn.core.blocks import FoldedMatrix, count_tasks
from proxqn.core.operator import Operator
from proxqn.prox.analysis import Sum
from proxqn.prox.sums import reduce_penalty
from proxqn.result import Result
from proxqn.run.batch import solve_many
from proxqn.run.call import Call
from proxqn.run.choosing.search import choose
from proxqn.run.denoising import denoised
from proxqn.run.reweighting import Reweighting, convex_start, has_concave
from proxqn.run.runner import MethodMaker, Runner
from proxqn.run.series import Series, as_one_problem


def _with_concave(call: Call, op: Operator, make_method: MethodMaker) -> Result:
    call, op, parts = as_one_problem(call, op)
    series = Series(call, op, convex_start(parts), make_method)
    rounds = Reweighting(series, parts)
    rounds.find_start()
    result = rounds.finish()
    series.warn_if_short(result)
    return result


def at_given_lam(call: Call, op: Operator, make_method: MethodMaker) -> Result:
    parts = call.parts(op)
    if has_concave(parts):
        return _with_concave(call, op, make_method)
    if (tasks := count_tasks(op, call.y)) > 1:
        return solve_many(call, op, tasks, make_method)
    if (result := denoised(call, op, parts)) is not None:
        return result
    with op.team.together():
        penalty = reduce_penalty(parts, op.shape[1])
    if call.label == "auto" and call.is_squared and FoldedMatrix.is_one(call.Op) and not isinstance(penalty, Sum):
        op, shift = FoldedMatrix(call.Op), op.shift
        op.shift = shift
    return Runner(call, call.pose(op, penalty), make_method).run()


def minimise(call: Call, make_method: MethodMaker) -> Result:
    """Run the method on the problem that `call` poses."""
    op = call.open()
    if isinstance(call.lam, str) and call.lam == "auto":
        return choose(call, op, make_method).result
    result = at_given_lam(call, op, make_method)
    return result if call.lam is None or call.prox is None else replace(result, lam=float(call.lam))
