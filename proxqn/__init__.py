"""Proximal quasi-Newton solvers for min ½‖Op x - y‖² + penalty(x) on PyLops operators."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"


def _load(name: str) -> Any:
    """Import a name on first use, as PyLops takes seconds to import and the command may not need it."""
    if not name.startswith("_") and find_spec(f"proxqn.{name}"):
        return import_module(f"proxqn.{name}")
    if name == "__all__" or not name.startswith("_"):
        api = import_module("proxqn.api")
        globals().update({public: getattr(api, public) for public in ("__all__", *api.__all__)})
    if name not in globals():
        raise AttributeError(f"module 'proxqn' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*_load("__all__"), *globals()})


if TYPE_CHECKING:  # A module's __getattr__ would make type checkers accept any misspelt name.
    from proxqn import compat as compat
    from proxqn import plot as plot
    from proxqn import problems as problems
    from proxqn import seismic as seismic
    from proxqn import smooth as smooth
    from proxqn.api import *  # noqa: F403
else:
    __getattr__ = _load
