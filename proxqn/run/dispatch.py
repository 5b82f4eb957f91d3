"""From a call to the run that its problem needs."""

from proxqn.core.blocks import FoldedMatrix, count_tasks
from proxqn.prox.analysis import Sum
from proxqn.result import Result
from proxqn.run.batch import solve_many
from proxqn.run.call import Call
from proxqn.run.denoising import denoised
from proxqn.run.runner import MethodMaker, Runner


def minimise(call: Call, make_method: MethodMaker) -> Result:
    """Run the method on the problem that `call` poses."""
    op = call.open()
    if (tasks := count_tasks(op, call.y)) > 1:
        return solve_many(call, op, tasks, make_method)
    if op.is_identity and (result := denoised(call, op, call.parts(op))) is not None:
        return result
    penalty = call.penalty(op)
    if call.label == "auto" and call.is_squared and FoldedMatrix.is_one(call.Op) and not isinstance(penalty, Sum):
        op = FoldedMatrix(call.Op)
    return Runner(call, call.pose(op, penalty), make_method).run()
