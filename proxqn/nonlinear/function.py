"""The user's function behind checked, counted evaluations."""

import hashlib
import sys
from collections.abc import Callable
from math import isfinite
from typing import Any

import array_api_compat
import numpy as np
import pylops

from proxqn.base import checks
from proxqn.base.arrays import Backend, is_foreign, to_host
from proxqn.base.spaces import Space
from proxqn.core.budget import Spent
from proxqn.core.discovery import SINGLE_EPS
from proxqn.core.operator import Operator, Tally


class Failure(Spent):
    """The function has raised its `__cause__`. Like a limit, that ends the run with its best iterate."""

    def __init__(self) -> None:
        super().__init__("error")


class Function(Operator):
    """It stands where Op does. `tally.forward` counts its evaluations, and `products` those with its Jacobian."""

    failure: Exception | None = None

    def __init__(self, fun: Any, x0: Any, *, show: bool):
        self.fun: Callable[[Any], Any] = getattr(fun, "fungrad", fun)  # PyProximal's Nonlinear
        if not callable(self.fun):
            raise TypeError(f"fun must be a function that returns (value, gradient), got {fun!r}")
        self.backend = Backend(x0) if is_foreign(x0) else None
        self.x0 = checks.finite(x0, "x0")
        if not self.x0.size:
            raise ValueError("x0 is empty; give at least one unknown")
        super().__init__(pylops.Identity(self.x0.size, dtype=self.x0.dtype), "fun")
        self.is_identity = False
        self.dims = self.dimsd = self.result_dims = self.x0.shape or (1,)
        self.model = self.data = Space(self.x0.size, self.x0.dtype)
        self.model.operator = "x0"
        self.forward_eps = self.eps = float(np.finfo(self.model.real).eps)
        self.products = Tally()
        self._show = show
        self._seen: set[bytes] = set()

    def as_given(self, x: np.ndarray) -> Any:
        """Return an array with the shape and the library of x0."""
        x = x.reshape(self.x0.shape)
        return x if self.backend is None else self.backend.array(x)

    def guarded(self, function: Callable[[Any], Any], argument: Any) -> Any:
        """Call a function of the user's. Once there is an iterate to save, its exception ends the run."""
        try:
            return function(argument)
        except Exception as error:
            if self.tally.watch is None:
                raise
            self.failure = error
            raise Failure from error

    def _read(self, answer: Any) -> tuple[float, np.ndarray]:
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise TypeError(
                f"fun must return (value, gradient), as jax.value_and_grad does; got {type(answer).__name__}"
            )
        value = checks.numeric(answer[0], "the value of fun")
        if value.size != 1 or (np.iscomplexobj(value) and abs(value.imag) > SINGLE_EPS * abs(value.real)):
            raise TypeError(f"the value of fun must be one real number, got {value!r}")
        if not isfinite(value.real.item()):
            return np.inf, np.empty(0)
        gradient = checks.numeric(to_host(answer[1]), "the gradient of fun")
        if gradient.shape not in (self.x0.shape, (self.x0.size,)):
            raise ValueError(f"the gradient of fun must have the shape {self.x0.shape} of x0, got {gradient.shape}")
        if "f" in (value.dtype.char.lower(), gradient.dtype.char.lower()):
            self.forward_eps = self.eps = SINGLE_EPS
        # Of a real function of complex x, JAX gives the conjugate of the direction of steepest ascent.
        gradient = self.model.flatten(gradient.conj() if array_api_compat.is_jax_array(answer[1]) else gradient)
        return value.real.item() if np.isfinite(gradient).all() else np.inf, gradient

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient at the user's x. The value is inf if either is not finite.

        It is inf too for an x that was evaluated before, as a run comes back only to what it has rejected or left.
        """
        digest = hashlib.blake2b(x.tobytes(), digest_size=16).digest()
        if digest in self._seen:
            return np.inf, np.empty(0)
        self.tally.add(forward=1)
        self._seen.add(digest)
        value, gradient = self._read(self.guarded(self.fun, self.as_given(x)))
        if self._show:
            print(f"evaluation {self.tally.forward}: fun = {value:.8g}", file=sys.stderr, flush=True)
        return value, gradient
