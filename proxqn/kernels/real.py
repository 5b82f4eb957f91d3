"""Kernels for a separable penalty of real entries. `form` is `Separable.form`."""

import numpy as np

from proxqn.kernels.dense import NO_CURVATURE, weighted_gram
from proxqn.kernels.runtime import at, helper, kernel, rank, unrank


@helper
def unpack(form: tuple, i: int) -> tuple[float, float, float, float, float, float]:
    """Return the slopes left and right of the kink, the kink, the ridge and the bounds of entry i."""
    weight = at(form[0], i)
    return weight, weight * form[1], at(form[2], i), form[3], at(form[4], i), at(form[5], i)


@helper
def move(x: float, g: float, sigma: float, entry: tuple) -> tuple[float, float]:
    """Return the z that minimises g (z - x) + sigma (z - x)² / 2 + h(z), and -dz/dg."""
    left, right, kink, ridge, lower, upper = entry
    step = 1.0 / (sigma + ridge)
    above, below = x - (g + ridge * x + right) * step, x - (g + ridge * x - left) * step
    z = above if above > kink else kink
    z = below if below < z else z
    free = (z > lower) & (z < upper) & ((z != kink) | (left + right == 0))
    z = lower if z < lower else z
    return (upper if z > upper else z), (step if free else 0.0)


@helper
def _rise(x: float, z: float, entry: tuple) -> float:
    """Return h(z) - h(x) without cancellation."""
    left, right, kink, ridge, _, _ = entry
    below = (x if x < kink else kink) - (z if z < kink else kink)
    above = (z if z > kink else kink) - (x if x > kink else kink)
    return left * below + right * above + 0.5 * ridge * (z - x) * (z + x)


@helper
def _value(x: float, entry: tuple) -> float:
    left, right, kink, ridge, _, _ = entry
    return (right * (x - kink) if x > kink else left * (kink - x)) + 0.5 * ridge * x * x


@kernel
def scan(xs: np.ndarray, gs: np.ndarray, out: np.ndarray, form: tuple) -> tuple[float, ...]:
    """Write the least subgradient p; return h(x), ‖p‖², the free count, max |p| and the polar of -g."""
    value = square = count = 0.0
    peak = polar = 0
    for i in range(xs.size):
        entry = unpack(form, i)
        left, right, kink, ridge, lower, upper = entry
        x, g = np.float64(xs[i]), np.float64(gs[i])
        low = g + ridge * x + (right if x > kink else -left)
        high = g + ridge * x + (-left if x < kink else right)
        p = (low if (low > 0) & (x > lower) else 0.0) + (high if (high < 0) & (x < upper) else 0.0)
        out[i] = p
        value += _value(x, entry)
        square += p * p
        count += 1.0 if (low == high) & (x > lower) & (x < upper) else 0.0
        peak = rank(abs(p)) if rank(abs(p)) > peak else peak
        downward = 1.0 / left if (left > 0) & (lower < kink) else 0.0
        upward = 1.0 / right if (right > 0) & (upper > kink) else 0.0
        ratio = rank(g * (downward if g > 0 else -upward))
        polar = ratio if ratio > polar else polar
    return value, square, count, unrank(peak), unrank(polar)


@kernel
def conjugate(gs: np.ndarray, form: tuple, factor: float) -> tuple[float]:
    """Return h*(factor · g), which the caller knows to be finite."""
    total = 0.0
    for i in range(gs.size):
        entry = unpack(form, i)
        v = factor * gs[i]
        # With no ridge, a vanishing curvature sends z to the bound wherever v exceeds the slope.
        z = move(0.0, -v, NO_CURVATURE, entry)[0]
        total += v * z - _value(z, entry)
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
    """Move with the gradient g + shift · u; return the sums of a `Trial`."""
    along = slope = size = linear = change = square = stiff = 0.0
    for i in range(xs.size):
        entry = unpack(form, i)
        x, g, u = np.float64(xs[i]), np.float64(gs[i]), np.float64(us[i])
        exact, response = move(x, g + shift * u, at(sigma, i), entry)
        zs[i] = exact
        z = np.float64(zs[i])
        ds[i] = z - x
        along += u * (exact - x)
        slope += u * u * response
        size += abs(u) * (abs(x) + abs(exact) + response * abs(g))
        linear += g * (z - x)
        change += g * (z - x) + _rise(x, z, entry)
        square += (z - x) * (z - x)
        stiff += at(sigma, i) * (z - x) * (z - x)
    return linear, change, square, stiff, along, slope, size


@kernel
def movable(xs: np.ndarray, gs: np.ndarray, out: np.ndarray, form: tuple, sigma: np.ndarray | float) -> None:
    """Mark the entries that are free or that a proximal gradient step would move."""
    for i in range(xs.size):
        x = np.float64(xs[i])
        z, response = move(x, np.float64(gs[i]), at(sigma, i), unpack(form, i))
        out[i] = (z != x) | (response != 0)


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
    """Move with the gradient g + shifts, and write -dz/dg to `responses`; return the first sums of a `Trial`."""
    linear = change = square = stiff = 0.0
    for i in range(xs.size):
        entry = unpack(form, i)
        x, g = np.float64(xs[i]), np.float64(gs[i])
        zs[i], responses[i] = move(x, g + shifts[i], at(sigma, i), entry)
        z = np.float64(zs[i])
        ds[i] = z - x
        linear += g * (z - x)
        change += g * (z - x) + _rise(x, z, entry)
        square += (z - x) * (z - x)
        stiff += at(sigma, i) * (z - x) * (z - x)
    return linear, change, square, stiff


def response_gram(table: np.ndarray, responses: np.ndarray, zs: np.ndarray) -> np.ndarray:
    """Return tableᵀ diag(responses) table."""
    is_responding, columns = responses != 0, table.T
    if 2 * np.count_nonzero(is_responding) < responses.size:
        responding = is_responding.nonzero()[0]
        columns = np.ascontiguousarray(columns[:, responding])
        responses = responses[responding]
    return weighted_gram(columns, responses)
