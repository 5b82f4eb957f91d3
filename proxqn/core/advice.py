"""Errors for an operator that fails in a known way, with the cause and the remedy."""

from collections.abc import Callable
from typing import Any


class CastingError(TypeError):
    """Some factor of an operator was built for real values, and meets complex ones."""

    @classmethod
    def of(cls, name: str, symptom: str) -> "CastingError":
        return cls(
            f"{name} mixes real and complex types: {symptom}. "
            "Build every factor, Restriction included, with dtype='complex128' (or 'complex64')."
        )


def explained(product: Callable[[Any], Any], x: Any, name: str, which: str) -> Any:
    """Return product(x), where `product` is the "forward" or "adjoint" one, as `which` says, of the operator `name`."""
    try:
        return product(x)
    except (NotImplementedError, TypeError, AttributeError) as error:
        text = str(error)
        if "cast" in text.lower() and "complex" in text:
            raise CastingError.of(name, f"its {which} product failed on complex values") from error
        pylops_lacks_it = "NoneType" in text or "attribute 'Op'" in text
        if isinstance(error, NotImplementedError) or pylops_lacks_it:
            raise TypeError(f"{name} has no {which} product; define matvec and rmatvec") from error
        raise
