"""From a call to the run that its problem needs."""

from proxqn.core.blocks import count_tasks
from proxqn.result import Result
from proxqn.run.batch import solve_many
from proxqn.run.call import Call
from proxqn.run.runner import MethodMaker, Runner


def minimise(call: Call, make_method: MethodMaker) -> Result:
    """Run the method on the problem that `call` poses."""
    op = call.open()
    if (tasks := count_tasks(op, call.y)) > 1:
        return solve_many(call, op, tasks, make_method)
    return Runner(call, call.pose(op, call.penalty(op)), make_method).run()
