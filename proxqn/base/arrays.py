"""Arrays of other libraries, such as CuPy, JAX and PyTorch, and their copies on the host."""

from typing import Any

import array_api_compat
import numpy as np


def is_foreign(value: Any) -> bool:
    """Say whether `value` is an array that follows the array API standard, but is not NumPy's."""
    is_plain = value is None or isinstance(value, np.ndarray | np.generic | float | int | str)
    return not is_plain and array_api_compat.is_array_api_obj(value)


def to_host(value: Any) -> Any:
    """Return a foreign array as a NumPy array, and anything else as it is."""
    if not is_foreign(value):
        return value
    if array_api_compat.is_torch_array(value):  # Its lazy views and gradients do not pass through DLPack.
        return value.numpy(force=True)
    if array_api_compat.is_cupy_array(value):
        return value.get()
    if array_api_compat.is_jax_array(value):
        return np.asarray(value)
    return np.from_dlpack(array_api_compat.array_namespace(value).asarray(value, device=_default_device(value)))


def _default_device(value: Any) -> Any:
    return array_api_compat.array_namespace(value).__array_namespace_info__().default_device()


class Backend:
    """The library and the device of one foreign array."""

    def __init__(self, sample: Any):
        self._namespace = array_api_compat.array_namespace(sample)
        self._device = array_api_compat.device(sample)

    def array(self, values: np.ndarray) -> Any:
        """Return a copy of `values` there."""
        return self._namespace.asarray(np.array(values, order="C"), device=self._device)
