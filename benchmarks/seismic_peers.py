"""Classic methods of seismic interpolation, vectorised in single precision. Dead traces are zero in their input.

Spitz (1991), Seismic trace interpolation in the F-X domain. Geophysics 56.
Liu and Sacchi (2004), Minimum weighted norm interpolation of seismic records. Geophysics 69.
Chen and others (2016), Simultaneous denoising and reconstruction of 5-D seismic data via damped rank-reduction method.
Geophysical Journal International 206.
"""

import itertools
from functools import partial, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

TINY = np.float32(1e-20)


def in_windows(method, data, live, window):
    """Apply `method` in half-overlapping windows of this shape. Half of the taper in time comes before it."""
    rim = window[-1] // 2 if window[-1] < data.shape[-1] else 0
    data = np.pad(data, [(0, 0)] * live.ndim + [(rim, rim)])
    total, coverage = np.zeros((2, *data.shape), np.float32)
    sides = np.minimum(window, data.shape)
    starts = [
        np.linspace(0, size - side, -(-2 * (size - side) // side) + 1).astype(int)
        for size, side in zip(data.shape, sides, strict=True)
    ]
    *across, in_time = [np.sin(np.pi * (np.arange(side, dtype="f4") + 0.5) / int(side)) for side in sides]
    in_time = in_time if rim else np.ones_like(in_time)
    taper = reduce(np.multiply.outer, [*map(np.square, across), in_time])
    for corner in itertools.product(*starts):
        region = tuple(map(slice, corner, corner + sides))
        if data[region].any():
            total[region] += taper * method(in_time * data[region], live[region[:-1]])
        coverage[region] += taper * in_time
    return (total / coverage)[..., rim : data.shape[-1] - rim]


def _damped_solve(matrices, right_sides, damping):
    adjoints = matrices.conj().swapaxes(1, 2)
    normal = adjoints @ matrices
    ridge = damping * np.trace(normal, axis1=1, axis2=2).real / normal.shape[1] + TINY
    return np.linalg.solve(normal + ridge[:, None, None] * np.eye(normal.shape[1], dtype="f4"), adjoints @ right_sides)


def _spitz(data, live, length, damping):
    """Fill one window of a line with every k-th trace: the filter of frequency f / k predicts the dense line at f."""
    count, samples = data.shape
    known = np.flatnonzero(live)
    length = min(length, known.size - 1)
    spectra = fft.rfft(data).T
    low = fft.rfft(data[known], (known[1] - known[0]) * samples).T[: len(spectra)]
    runs = sliding_window_view(low, length + 1, axis=1)
    runs = np.concatenate([runs, runs[..., ::-1].conj()], axis=1)
    taps = _damped_solve(runs[..., :-1], runs[..., -1:], damping)[..., 0]
    taps = np.column_stack([taps, -np.ones(len(taps), "f4")])
    rows = np.arange(count - length)
    equations = np.zeros((len(spectra), 2, rows.size, count), spectra.dtype)
    for tap in range(length + 1):
        equations[:, 0, rows, rows + tap] = taps[:, tap, None]
        equations[:, 1, rows, rows + length - tap] = taps[:, tap, None].conj()
    equations = equations.reshape(len(spectra), -1, count)
    spectra[:, ~live] = _damped_solve(equations[..., ~live], -equations @ spectra[..., None], damping)[..., 0]
    return fft.irfft(spectra.T, samples)


def spitz(data, live, window, length, damping):
    """A cube goes inline by inline."""
    if data.ndim == 3:
        return np.array([spitz(*line, window, length, damping) for line in zip(data, live, strict=True)])
    return in_windows(partial(_spitz, length=length, damping=damping), data, live, window)


def _mwni(data, live, rounds, steps, damping, exponent):
    """Fill one window. Each round weighs the wavenumbers by the last answer's, and solves by conjugate residuals."""
    axes, padded = tuple(range(1, data.ndim)), [2 * size if live.ndim < 3 else size + size // 2 for size in live.shape]
    crop = (slice(None), *map(slice, live.shape))
    y = np.ascontiguousarray(np.moveaxis(fft.rfft(data), -1, 0))

    def dot(a, b):
        return np.sum((a.conj() * b).real, axis=axes, keepdims=True)

    def covariance(vector):
        return live * fft.ifftn(power * fft.fftn(vector, padded, axes), axes=axes)[crop] + damping * vector

    coefficients = fft.fftn(y, padded, axes)
    for _ in range(rounds):
        power = ndimage.uniform_filter1d(abs(coefficients) ** exponent, 3, axis=0, mode="nearest").clip(0)
        power /= power.mean(axis=axes, keepdims=True) + TINY
        dual, direction, image = np.zeros((3, *y.shape), y.dtype)
        residual, size = y.copy(), np.float32(np.inf)
        for _ in range(steps):
            product = covariance(residual)
            size, last = dot(residual, product), size
            direction = residual + size / (last + TINY) * direction
            image = product + size / (last + TINY) * image
            length = size / (dot(image, image) + TINY)
            dual += length * direction
            residual -= length * image
        coefficients = power * fft.fftn(dual, padded, axes)
    return fft.irfft(np.moveaxis(fft.ifftn(coefficients, axes=axes)[crop], 0, -1), data.shape[-1])


def mwni(data, live, window, rounds, steps, damping, exponent):
    return in_windows(
        partial(_mwni, rounds=rounds, steps=steps, damping=damping, exponent=exponent), data, live, window
    )


def rank_reduction(data, live, rank, damping, iterations, denoise):
    """The iteration of pydrr's ``drr5drecon``, with the leading singular vectors tracked and not found afresh."""
    shape = np.array(live.shape)
    tall, wide = shape // 2 + 1, shape - shape // 2
    numbers = np.arange(live.size).reshape(shape)
    hankel = np.add.outer(*(numbers[tuple(map(slice, sides))].ravel() for sides in (tall, wide)))
    counts = np.bincount(hankel.ravel()).reshape(shape)
    axes, size = tuple(range(1, live.ndim + 1)), 2 ** int(np.ceil(np.log2(data.shape[-1])))
    spectra = np.moveaxis(fft.rfft(data, size), -1, 0).copy()
    right = np.random.default_rng(0).normal(size=(hankel.shape[1], rank + 5)).astype(spectra.dtype)
    for spectrum in spectra:
        observed = spectrum.copy()
        for iteration, trust in enumerate(np.linspace(1, 0 if denoise else 1, iterations)):
            matrix = spectrum.ravel()[hankel]
            for _ in range(1 if iteration else 8):
                basis = np.linalg.qr(matrix @ right)[0]
                left, values, rows = np.linalg.svd(basis.conj().T @ matrix, full_matrices=False)
                right = rows.conj().T
            kept = values[:rank] * (1 - (values[rank] / (values[:rank] + TINY)) ** damping)
            columns = fft.fftn((basis @ left[:, :rank] * kept).T.reshape(rank, *tall), shape, axes)
            low_rank = fft.ifftn(np.sum(columns * fft.fftn(rows[:rank].reshape(rank, *wide), shape, axes), 0)) / counts
            spectrum[...] = trust * observed + (1 - trust * live) * low_rank
    return fft.irfft(np.moveaxis(spectra, 0, -1), size)[..., : data.shape[-1]]
