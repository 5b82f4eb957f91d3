"""Every inner product and reduction.

Solvers see only flat real arrays: a complex vector is its interleaved parts, so that the inner
product is Re⟨a, b⟩, and a distributed vector is this rank's part.
"""

import mmap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from proxqn.base import checks
from proxqn.base.noise import white
from proxqn.base.team import Team
from proxqn.kernels import dense, runtime

_THREADED_DOT = 8 * runtime.CHUNK  # So cheap a loop pays for threads only on long vectors.
_SHORT = 2048  # On such vectors in double precision NumPy is nearly as fast, and needs no compiling.
_HUGE = 1 << 20  # real entries
_COMBINE_CHUNK = 4 * runtime.CHUNK


def _combine(x: np.ndarray, y: np.ndarray, out: np.ndarray, a: np.float64, b: np.float64) -> None:
    np.add(a * x, b * y, out=out)


class Space:
    """The vectors of one side of an operator, held by one process."""

    team = Team()
    operator = "Op"  # its name in messages
    start = 0  # the first entry held here

    def __init__(self, count: int, dtype: DTypeLike):
        self.dtype: np.dtype = np.dtype(dtype)
        self.real: np.dtype = np.finfo(self.dtype).dtype  # type: ignore[type-var]
        self.width = 2 if self.dtype.kind == "c" else 1
        self.count = count  # entries held here
        self.total = count  # entries on all ranks
        self.size = count * self.width
        self.is_single = self.real == np.float32
        self.fused = runtime.enabled()
        self._is_short = self.size <= _SHORT and self.real == np.float64

    @property
    def is_worth_compiling(self) -> bool:
        """Whether kernels are on, and the vectors are long enough for further ones. All ranks agree on it."""
        return self.fused and self.total * self.width >= dense.WORTH_COMPILING

    @property
    def is_huge(self) -> bool:
        """Whether a vector takes so much memory that a run should hold few, though that costs some products."""
        return self.total * self.width > _HUGE

    def like(self, dtype: DTypeLike) -> "Space":
        """Return the space with this layout and entries of another type."""
        return Space(self.count, dtype)

    def share(self, values: Any, maxima: int = 0) -> Any:
        """Sum `values` over the ranks, but take the maximum of the last `maxima` of them."""
        return values

    def whole(self, part: np.ndarray) -> np.ndarray:
        """Return the parts that the ranks hold of a flat array, end to end."""
        return part

    def part(self, whole: np.ndarray) -> np.ndarray:
        """Return what is held here of a whole flat real vector."""
        return whole[self.start * self.width :][: self.size]

    def reduce(self, chunks: Sequence[Any], maxima: int = 0) -> Any:
        """Merge what the chunks of a sweep returned, here and over the ranks, as `share` does."""
        if len(chunks) == 1:
            return self.share(chunks[0], maxima)
        return self.share(merge(chunks, maxima), maxima)

    def dots(self, *pairs: tuple[np.ndarray, np.ndarray]) -> Sequence[float]:
        """Return the inner product of each pair, summed in double precision."""
        if self._is_short and pairs[0][0].dtype == pairs[0][1].dtype == float:
            return self.share([float(np.vdot(a, b)) for a, b in pairs])
        if not self.fused or any(a.dtype != b.dtype for a, b in pairs):
            return self.share([float(np.einsum("i,i", a, b, dtype=float)) for a, b in pairs])
        if len(pairs[0][0]) < _THREADED_DOT:
            return self.share([dense.dot(a, b) for a, b in pairs])
        return self.share([sum(runtime.sweep(dense.dot, len(pair[0]), pair)) for pair in pairs])

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.dots((a, b))[0]

    def norm(self, a: np.ndarray) -> float:
        return float(self.dot(a, a)) ** 0.5

    def sum(self, values: Any) -> float:
        return self.share([float(np.add.reduce(values, None, float))])[0]

    def max(self, values: Any) -> float:
        """Return the largest of values that are not negative."""
        return self.share([float(np.max(values, initial=0))], 1)[0]

    def combine(self, a: float, x: np.ndarray, b: float, y: np.ndarray, real: np.dtype | None = None) -> np.ndarray:
        """Return a x + b y, in the precision of x unless another is given."""
        return self._combine_into(np.empty_like(x, real), a, x, b, y)

    def add_to(self, total: np.ndarray, a: float, x: np.ndarray) -> None:
        """Add a x to `total`."""
        self._combine_into(total, 1, total, a, x)

    def _combine_into(self, out: np.ndarray, a: float, x: np.ndarray, b: float, y: np.ndarray) -> np.ndarray:
        if self._is_short or not self.fused or not x.dtype == y.dtype == out.dtype:
            runtime.sweep(_combine, len(x), (x, y, out), (np.float64(a), np.float64(b)))
            return out
        runtime.sweep(dense.combine, len(x), (x, y, out), (float(a), float(b)), _COMBINE_CHUNK)
        return out

    def scale(self, a: float, x: np.ndarray, real: np.dtype | None = None) -> np.ndarray:
        """Return a x, in the precision of x unless another is given."""
        if real is None or real == x.dtype:
            return self.combine(a, x, 0, x)
        return np.multiply(np.float64(a), x, out=np.empty_like(x, real))

    def store_pair(
        self,
        table: np.ndarray,
        column: int,
        length: float,
        step: np.ndarray,
        new: np.ndarray,
        old: np.ndarray | float,
        diagonal: np.ndarray | float,
    ) -> float:
        """Write length · diagonal · step and y = new - old to two columns.

        Return Σ y² / diagonal over the places where the step is not 0.
        """
        s, y = table[:, column], table[:, column + 1]
        if self.fused and not self._is_short:
            arrays = (s, y, step, new, old, diagonal)
            return self.reduce(runtime.sweep(dense.store_pair, len(step), arrays, (length,)))[0]
        np.multiply(length * diagonal, step, out=s)
        np.subtract(new, old, out=y)
        return self.dot(y, np.where(step != 0, y / diagonal, 0))

    def zeros(self) -> np.ndarray:
        return np.zeros(self.size, self.real)

    def origin(self) -> np.ndarray:
        """Return zeros that are never written to. Fresh pages take no memory until they are."""
        if not self.is_huge or not self.size:
            return self.zeros()
        return np.frombuffer(mmap.mmap(-1, self.size * self.real.itemsize, access=mmap.ACCESS_COPY), self.real)

    def noise(self, seed: int = 0) -> np.ndarray:
        """Return a repeatable random vector with entries of unit variance. It is the same on any number of ranks."""
        return white(seed, self.size, self.real, self.start * self.width)

    def flatten(self, values: np.ndarray) -> np.ndarray:
        """Return a flat real copy of `values`. A real space drops their imaginary part."""
        kept = values if self.width == 2 else values.real
        return np.array(kept, dtype=self.dtype, order="C").reshape(-1).view(self.real)

    def viewed(self, values: np.ndarray) -> np.ndarray:
        """Do what `flatten` does, for values that nobody writes to. It copies only if it must."""
        is_ready = values.dtype == self.dtype and values.flags.carray
        return values.reshape(-1).view(self.real) if is_ready else self.flatten(values)

    def native(self, x: np.ndarray) -> np.ndarray:
        """View a flat real vector in this space's own type."""
        return x.view(self.dtype)

    def spread(self, values: Any) -> Any:
        """Repeat one value an entry so that it covers both parts of a complex entry. A number stays one."""
        return values if self.width == 1 or not isinstance(values, np.ndarray) else np.repeat(values, 2)

    def places(self, entries: np.ndarray) -> np.ndarray:
        """Return where the parts of `entries` stand in a flat real vector."""
        return entries if self.width == 1 else (2 * entries[:, None] + [0, 1]).ravel()

    def read(
        self, values: Any, name: str, dims: tuple[int, ...], check: Callable[[Any, str], Any] = checks.finite
    ) -> np.ndarray:
        """Return the flat part held here of an array that the user gave for this space, once it passes `check`."""
        values = np.asarray(check(values, name))
        if values.shape not in (dims, (self.total,), (self.total, 1)):
            shapes = " or ".join(map(str, dict.fromkeys([(self.total,), dims])))
            raise ValueError(f"{name} must have shape {shapes} to match {self.operator}, got {values.shape}")
        return values.reshape(-1)

    def export(self, x: np.ndarray, dims: tuple[int, ...] | None = None) -> Any:
        """Return a copy of `x` as the user sees it."""
        return self.native(x).reshape(dims or -1).copy()


def merge(parts: Sequence[Any], maxima: int) -> np.ndarray:
    """Sum equally shaped `parts`, but take the maximum of their last `maxima` entries."""
    stacked = np.array(parts)
    merged = stacked.sum(axis=0)
    if maxima:
        merged[-maxima:] = stacked[:, -maxima:].max(axis=0)
    return merged
