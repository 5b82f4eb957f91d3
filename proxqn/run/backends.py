"""Running a solver on the host for a user whose arrays live elsewhere."""

import inspect
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pylops

from proxqn.base.arrays import Backend, is_foreign, to_host
from proxqn.base.protocols import LinearMap, follows
from proxqn.core.memory import OutOfMemory
from proxqn.prox.analysis import Compound
from proxqn.result import Choice, Result

_HOLD_OPERATORS = {"D", "penalty", "penalties"}  # the attributes of compound penalties that may

Function = TypeVar("Function", bound=Callable[..., Any])


def _numpy_type(Op: Any, default: np.dtype) -> np.dtype:
    """Each library names its types as NumPy does, after a prefix of its own."""
    declared = getattr(Op, "dtype", None)
    try:
        return default if declared is None else np.dtype(declared)
    except TypeError:
        return np.dtype(str(declared).rpartition(".")[2])


class _Bridged(pylops.LinearOperator):
    """Takes and gives NumPy arrays, and hands `Op` copies on the backend."""

    def __init__(self, Op: Any, backend: Backend, dtype: np.dtype):
        super().__init__(
            dtype=_numpy_type(Op, dtype),
            dims=tuple(getattr(Op, "dims", Op.shape[1:])),
            dimsd=tuple(getattr(Op, "dimsd", Op.shape[:1])),
            clinear=getattr(Op, "clinear", True),
        )
        self.forceflat = getattr(Op, "forceflat", None)
        self.theirs = Op
        self._send: Callable[[np.ndarray], Any] = backend.array
        self._has_worked = False

    def _through(self, product: Callable[[Any], Any], v: np.ndarray) -> np.ndarray:
        try:
            image = product(self._send(v.ravel()))
        except Exception as refusal:
            if self._has_worked:
                raise
            try:  # An operator that was written for NumPy alone may still be used with such data.
                image = product(v.ravel())
            except Exception:
                raise refusal from None
            self._send = np.asarray
        self._has_worked = True
        return np.array(to_host(image))

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._through(self.theirs.matvec, x)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._through(self.theirs.rmatvec, x)


class _Crossing:
    """Takes the arguments of one call to the host, and its result back to where `y` lives."""

    def __init__(self, y: Any):
        self.backend = Backend(y) if is_foreign(y) else None
        self.y = to_host(y)

    def argument(self, name: str, value: Any) -> Any:
        backend = self.backend
        if type(value) in (list, tuple) and not (value and isinstance(value[0], float | int)):
            return type(value)(self.argument(name, item) for item in value)
        if backend is None or is_foreign(value):
            return to_host(value)
        if isinstance(value, Compound):
            twin = copy(value)
            vars(twin).update(
                {key: self.argument(key, vars(value)[key]) for key in _HOLD_OPERATORS & vars(value).keys()}
            )
            return twin
        if follows(value, LinearMap):
            return _Bridged(value, backend, self.y.dtype)
        return (lambda x: value(backend.array(x))) if name == "callback" and callable(value) else value

    def result(self, value: Any) -> Any:
        if self.backend is None:
            return value
        if isinstance(value, np.ndarray):
            return self.backend.array(value)
        if isinstance(value, Result):
            return replace(value, x=self.result(value.x))
        if isinstance(value, Choice):
            return replace(value, result=self.result(value.result))
        if type(value) is tuple:  # PyLops' solvers put their models first, and their histories last.
            return (*map(self.result, value[:-1]), value[-1])
        return [self.result(item) for item in value] if isinstance(value, list) else value


def on_any_backend(solver: Function) -> Function:
    """Let a solver ``solver(Op, y, ...)`` that is written for NumPy take arrays of CuPy, JAX or PyTorch.

    The solver gets NumPy copies of all arrays. Its operators and its ``callback`` are given arrays of the library of
    y, on the device of y, and the models that it returns are put there too.

    Parameters
    ----------
    solver : callable
        Its second argument is the data.

    Returns
    -------
    callable
    """
    names = list(inspect.signature(solver).parameters)

    @wraps(solver)
    def crossed(*arguments: Any, **keywords: Any) -> Any:
        crossing = _Crossing(arguments[1] if len(arguments) > 1 else keywords.get(names[1]))
        converted = [*map(crossing.argument, names, arguments), *arguments[len(names) :]]
        named = {name: crossing.argument(name, value) for name, value in keywords.items()}
        try:
            return crossing.result(solver(*converted, **named))
        except OutOfMemory:
            raise
        except MemoryError as error:
            raise OutOfMemory from error

    return cast(Function, crossed)
