"""Compiling kernels with Numba, in the fastest way that its release allows.

A kernel is first compiled with the help of `internals`. If that fails, it is compiled by Numba's public means alone.
Those have no type for `lanes`, so a kernel that uses them then runs as Python.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.extending import overload, typeof_impl

from proxqn.kernels import store
from proxqn.kernels.runtime import Kernel, Part, at

# Infinite bounds must survive, so this is not all of fast-math.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "nnan", "arcp"},
    "error_model": "numpy",
    "nogil": True,
}

internals: Any
try:
    from proxqn.kernels import internals
except Exception:
    internals = None


@overload(at)
def _compile_at(parameter, i):  # type: ignore[no-untyped-def]  # Numba wants identical signatures.
    if isinstance(parameter, numba.types.Array):
        return lambda parameter, i: parameter[i]
    return lambda parameter, i: parameter


@cache
def _compiled_part(part: Part, is_public: bool) -> Any:
    options: dict[str, Any] = _OPTIONS | {"forceinline": part.is_inlined}
    return numba.njit(**options)(part.function) if is_public else internals.part(part, options)


class _Runner:
    """Calls one kernel, and finds another way if the present one fails to compile it."""

    is_public = internals is None  # for all kernels, as they share their parts

    def __init__(self, kernel: Kernel):
        self.kernel = kernel

    def _public(self) -> Callable[..., Any]:
        function = self.kernel.function
        function.__qualname__ += f"_{store.source_digest()}"  # Numba names its cache after the function.
        try:
            return numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # No folder is writable.
            return numba.njit(**_OPTIONS)(function)

    def _try_public(self, *arguments: Any) -> Any:
        compiled = self._public()
        try:
            with store.announced():
                result = compiled(*arguments)
        except numba.core.errors.NumbaError:
            warnings.warn(
                f"Numba {numba.__version__} cannot compile proxqn's {self.kernel.function.__module__}, which will run "
                "far more slowly; install the release of Numba that proxqn's constraints.txt names",
                RuntimeWarning,
                stacklevel=2,
            )
            compiled = self.kernel.function
            result = compiled(*arguments)
        self.kernel.run = compiled
        return result

    def first(self) -> Callable[..., Any]:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return self.kernel.function
        if _Runner.is_public:
            return self._try_public
        try:
            return internals.kernel(self.kernel, _OPTIONS, self._give_up)
        except Exception:
            return self._give_up

    def _give_up(self, *arguments: Any) -> Any:
        _Runner.is_public = True
        return self._try_public(*arguments)


@typeof_impl.register(Part)
def _type_of_part(part: Part, context: Any) -> Any:
    return numba.typeof(_compiled_part(part, _Runner.is_public))


def runner(kernel: Kernel) -> Callable[..., Any]:
    """Return the function that runs `kernel`."""
    return _Runner(kernel).first()


def has_lanes() -> bool:
    """Say whether kernels that use `lanes` are compiled, as far as is known."""
    return not _Runner.is_public and not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
