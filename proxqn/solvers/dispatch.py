"""From a call to the run that its problem needs."""

from proxqn.core.problem import Problem
from proxqn.result import Result
from proxqn.solvers.call import Call
from proxqn.solvers.runner import MethodMaker, Runner


def minimise(call: Call, make_method: MethodMaker, label: str | None = None) -> Result:
    """Run the method, which `Result.method` calls `label`, on the problem that `call` poses."""
    op = call.open()
    problem = Problem(op, call.y, call.penalty(op), call.loss)
    return Runner(call, problem, make_method, label).run()
