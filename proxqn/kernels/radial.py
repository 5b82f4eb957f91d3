"""Kernels for a separable penalty of the moduli of complex entries. They mirror those in `real`."""

from math import sqrt

import numpy as np

from proxqn.kernels.dense import NO_CURVATURE
from proxqn.kernels.runtime import at, helper, kernel, rank, unrank

_TINY = 1e-150  # Keeps 0 / |0| at zero.


@helper
def _pair(values: np.ndarray, i: int) -> tuple[float, float]:
    return np.float64(values[2 * i]), np.float64(values[2 * i + 1])


@helper
def _move(x: float, y: float, g: float, h: float, sigma: np.ndarray | float, form: tuple, i: int) -> tuple[float, ...]:
    """Move x + iy with the gradient g + ih; return its parts, and its radial and tangential response."""
    weight, ridge, upper = at(form[0], i), form[3], at(form[5], i)
    step = 1.0 / (at(sigma, i) + ridge)
    a, b = x - (g + ridge * x) * step, y - (h + ridge * y) * step
    length = sqrt(a * a + b * b) + _TINY
    modulus = length - weight * step
    radial = step if (modulus > 0) & (modulus < upper) else 0.0
    modulus = modulus if modulus > 0 else 0.0
    shrink = (modulus if modulus < upper else upper) / length
    return a * shrink, b * shrink, radial, step * shrink


@helper
def _rise(x: float, y: float, a: float, b: float, form: tuple, i: int) -> float:
    """Return h(a + ib) - h(x + iy) without cancellation."""
    squares = (a - x) * (a + x) + (b - y) * (b + y)
    return squares * (at(form[0], i) / (sqrt(a * a + b * b) + sqrt(x * x + y * y) + _TINY) + 0.5 * form[3])


@kernel
def scan(xs: np.ndarray, gs: np.ndarray, out: np.ndarray, form: tuple) -> tuple[float, ...]:
    value = square = count = 0.0
    peak = polar = 0
    edge = 1 - (1e-6 if xs.itemsize == 4 else 2e-15)  # A projected entry is on its circle only to rounding.
    for i in range(xs.size // 2):
        weight, ridge, upper = at(form[0], i), form[3], at(form[5], i)
        x, y = _pair(xs, i)
        g, h = _pair(gs, i)
        zero = (x == 0) & (y == 0)
        # The penalty pushes along x, or against the gradient where x is zero.
        a, b = (-g if zero else x), (-h if zero else y)
        length = sqrt(a * a + b * b) + _TINY
        modulus = 0.0 if zero else length
        inverse = 1.0 / length
        outward = -(g * a + h * b) * inverse
        push = weight + ridge * modulus
        bound = modulus >= upper * edge
        push = outward if (zero & (outward < push)) | (bound & (outward > push)) else push
        idle = zero & (push == outward)
        p = 0.0 if idle else g + push * a * inverse
        q = 0.0 if idle else h + push * b * inverse
        out[2 * i], out[2 * i + 1] = p, q
        value += modulus * (weight + 0.5 * ridge * modulus)
        square += p * p + q * q
        count += 0.0 if (zero & (weight > 0)) | bound else 1.0
        peak = rank(p * p + q * q) if rank(p * p + q * q) > peak else peak
        ratio = rank((g * g + h * h) / (weight * weight) if (weight > 0) & (upper > 0) else 0.0)
        polar = ratio if ratio > polar else polar
    return value, square, count, sqrt(unrank(peak)), sqrt(unrank(polar))


@kernel
def conjugate(gs: np.ndarray, form: tuple, factor: float) -> tuple[float]:
    total = 0.0
    for i in range(gs.size // 2):
        g, h = _pair(gs, i)
        excess = abs(factor) * sqrt(g * g + h * h) - at(form[0], i)
        modulus = excess / (form[3] + NO_CURVATURE) if excess > 0 else 0.0
        modulus = modulus if modulus < at(form[5], i) else at(form[5], i)
        total += modulus * (excess - 0.5 * form[3] * modulus)
    return (total,)


@kernel
def trial(
    xs: np.ndarray,
    gs: np.ndarray,
    us: np.ndarray,
    zs: np.ndarray,
    ds: np.ndarray,
    form: tuple,
    sigma: np.ndarray | float,
    shift: float,
) -> tuple[float, ...]:
    along = slope = size = linear = change = square = stiff = 0.0
    for i in range(xs.size // 2):
        x, y = _pair(xs, i)
        g, h = _pair(gs, i)
        u, v = _pair(us, i)
        if (x == 0) & (y == 0) & (u == 0) & (v == 0) & (g * g + h * h < at(form[0], i) ** 2):
            zs[2 * i] = zs[2 * i + 1] = ds[2 * i] = ds[2 * i + 1] = 0.0  # Most entries; spare the roots.
            continue
        a, b, radial, tangential = _move(x, y, g + shift * u, h + shift * v, sigma, form, i)
        along += u * (a - x) + v * (b - y)
        slope += tangential * (u * u + v * v)
        slope += (radial - tangential) * (u * a + v * b) ** 2 / (a * a + b * b + _TINY * _TINY)
        size += (abs(u) + abs(v)) * (abs(x) + abs(y) + abs(a) + abs(b) + tangential * (abs(g) + abs(h)))
        zs[2 * i], zs[2 * i + 1] = a, b
        a, b = _pair(zs, i)
        ds[2 * i], ds[2 * i + 1] = a - x, b - y
        linear += g * (a - x) + h * (b - y)
        change += g * (a - x) + h * (b - y) + _rise(x, y, a, b, form, i)
        moved = (a - x) * (a - x) + (b - y) * (b - y)
        square += moved
        stiff += at(sigma, i) * moved
    return linear, change, square, stiff, along, slope, size


@kernel
def movable(xs: np.ndarray, gs: np.ndarray, out: np.ndarray, form: tuple, sigma: np.ndarray | float) -> None:
    for i in range(out.size):
        x, y = _pair(xs, i)
        g, h = _pair(gs, i)
        out[i] = (x != 0) | (y != 0) | (g * g + h * h >= at(form[0], i) ** 2)


@kernel
def shifted_trial(
    xs: np.ndarray,
    gs: np.ndarray,
    shifts: np.ndarray,
    zs: np.ndarray,
    ds: np.ndarray,
    responses: np.ndarray,
    form: tuple,
    sigma: np.ndarray | float,
) -> tuple[float, ...]:
    linear = change = square = stiff = 0.0
    for i in range(xs.size // 2):
        x, y = _pair(xs, i)
        g, h = _pair(gs, i)
        u, v = _pair(shifts, i)
        zs[2 * i], zs[2 * i + 1], responses[2 * i], responses[2 * i + 1] = _move(x, y, g + u, h + v, sigma, form, i)
        a, b = _pair(zs, i)
        ds[2 * i], ds[2 * i + 1] = a - x, b - y
        linear += g * (a - x) + h * (b - y)
        change += g * (a - x) + h * (b - y) + _rise(x, y, a, b, form, i)
        moved = (a - x) * (a - x) + (b - y) * (b - y)
        square += moved
        stiff += at(sigma, i) * moved
    return linear, change, square, stiff


def response_gram(table: np.ndarray, responses: np.ndarray, zs: np.ndarray) -> np.ndarray:
    """Return tableᵀ J table, where J has the responses along and across each entry of z."""
    z = zs.astype(float, copy=False).view(complex)
    moduli = abs(z)
    backward = np.divide(z.conj(), moduli, out=np.ones(z.size, complex), where=moduli > 0)
    rooted = (table.T.view(complex) * backward).view(float)
    rooted *= np.sqrt(responses)
    return rooted @ rooted.T
