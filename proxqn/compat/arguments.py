"""Arguments that the stand-ins take beyond what PyLops does: matrices, lists, and arrays that are not flat."""

from typing import Any

import numpy as np
import pylops
from scipy import sparse

from proxqn import with_fast_wavelets

_WORTH_COMPILING = 1e6  # entries of x, times products. A shorter run is over before the fast wavelets are loaded.


def is_distributed(*items: Any) -> bool:
    return any(hasattr(item, "base_comm") for item in items)


def refuse_distributed(name: str, *items: Any) -> None:
    if is_distributed(*items):
        raise TypeError(f"pylops-mpi has no {name}; use proxqn.solve or proxqn.bpdn on its operators")


def operator(Op: Any, products: float = 0) -> Any:
    """Return `Op` as a PyLops operator, with the faster wavelets if it will take enough `products`."""
    if isinstance(Op, np.ndarray) or sparse.issparse(Op):
        return pylops.MatrixMult(Op, dtype=np.result_type(Op.dtype, np.float32))
    Op = Op if hasattr(Op, "H") and hasattr(Op, "dims") else pylops.aslinearoperator(Op)
    return with_fast_wavelets(Op) if products * Op.shape[1] >= _WORTH_COMPILING else Op


def data(y: Any) -> np.ndarray:
    y = np.asarray(y)
    if not np.isfinite(y).all():
        raise ValueError("y holds NaN or inf; remove or replace them")
    return y


def numbers(values: Any) -> list[float] | None:
    return None if values is None else [float(value) for value in np.ravel(values)]


def reshaped(values: Any, shape: tuple[int, ...]) -> Any:
    """Return `values` with this shape if they have its size. Others are left for PyLops to refuse."""
    return np.reshape(values, shape) if values is not None and np.size(values) == np.prod(shape) else values
