"""The object that every test problem returns, and the random parts they share."""

from dataclasses import dataclass

import numpy as np
from pylops import LinearOperator


@dataclass(frozen=True, repr=False, eq=False)
class Instance:
    """A test problem ``y = Op x + noise``, with ``signal = basis x``.

    Attributes
    ----------
    name : str
        Short name.
    Op : pylops.LinearOperator
        Measurement times sparsity basis.
    y : numpy.ndarray
        Flat data.
    signal : numpy.ndarray
        What was measured, in its natural shape.
    x_true : numpy.ndarray or None
        Flat coefficients of `signal`, where the recipe has them.
    basis : pylops.LinearOperator or None
        Synthesis operator; None is the identity.
    lam : float or None
        The weight that belongs to the problem, where it has one.
    stand_in : bool
        True if generated data takes the place of the original files.
    """

    name: str
    Op: LinearOperator
    y: np.ndarray
    signal: np.ndarray
    x_true: np.ndarray | None = None
    basis: LinearOperator | None = None
    lam: float | None = None
    stand_in: bool = False

    def reconstruct(self, x: np.ndarray) -> np.ndarray:
        """Return the signal that the coefficients `x` describe, shaped like `signal`."""
        flat = np.ravel(x)
        if flat.size != self.Op.shape[1]:
            raise ValueError(f"x must have {self.Op.shape[1]} entries for {self.name}, got {flat.size}")
        values = flat.copy() if self.basis is None else self.basis.matvec(flat)
        return (values if np.iscomplexobj(self.signal) else values.real).reshape(self.signal.shape)

    def __repr__(self) -> str:
        note = ", generated stand-in for the original data" if self.stand_in else ""
        return f"Instance({self.name}, {self.Op.shape[0]} x {self.Op.shape[1]}{note})"


def measure(
    name: str,
    M: LinearOperator | None,
    B: LinearOperator | None,
    *,
    x: np.ndarray | None = None,
    signal: np.ndarray | None = None,
    noise: np.ndarray | float = 0.0,
    stand_in: bool = False,
) -> Instance:
    """Pose ``y = M B x + noise`` from the coefficients or from the signal. None is the identity."""
    if signal is None:
        assert x is not None
        signal = x.copy() if B is None else B.matvec(x).reshape(B.dimsd)
    Op = B if M is None else M if B is None else M @ B
    assert Op is not None
    clean = signal.ravel() if M is None else M.matvec(signal.ravel())
    y = clean.astype(Op.dtype if Op.clinear else clean.dtype) + noise
    return Instance(name, Op, y, signal, None if x is None else x.ravel(), B, stand_in=stand_in)


def spikes(rng: np.random.Generator, n: int, values: np.ndarray) -> np.ndarray:
    """Return a vector of length `n` with `values` at random places."""
    if values.size > n:
        raise ValueError(f"k = {values.size} spikes do not fit in n = {n} samples; lower k or raise n")
    x = np.zeros(n, values.dtype)
    x[rng.permutation(n)[: values.size]] = values
    return x


def signs(rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
    """Return random entries of ±1."""
    return rng.choice([-1.0, 1.0], size)


def subset(rng: np.random.Generator, n: int, count: int) -> np.ndarray:
    """Return `count` of the indices below `n`, sorted."""
    if count > n:
        raise ValueError(f"cannot keep m = {count} of n = {n} samples; lower m or raise n")
    return np.sort(rng.permutation(n)[:count])


def orthonormal_rows(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    """Return a Gaussian matrix whose rows are made orthonormal."""
    if m > n:
        raise ValueError(f"orthonormal rows need m <= n, got m = {m} and n = {n}")
    return np.ascontiguousarray(np.linalg.qr(rng.normal(size=(n, m)))[0].T)
