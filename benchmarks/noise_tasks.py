"""Photographs and field data under noise that is uneven or coloured, and posed as users pose them."""

from functools import partial

import numpy as np
import pylops
import pywt
from choice_tasks import N, Task, blur, in_wavelets, variation
from scipy import ndimage
from seismic_data import stacked_cube, viking_shots
from sklearn.datasets import load_sample_images
from switching_scripts import ricker, sampled_cosines, spikes

from operators import Wavelet, WindowedFK

SHARES = (0.05, 0.15, 0.4)  # of the data's spread, that the noise has


def white(rng, clean):
    return rng.normal(size=clean.shape) + (1j * rng.normal(size=clean.shape) if np.iscomplexobj(clean) else 0)


def with_the_signal(rng, clean):
    """Its variance goes with the size of the signal, as that of photon counts does."""
    return white(rng, clean) * np.sqrt(abs(clean))


def with_the_place(rng, clean):
    level = ndimage.gaussian_filter(rng.normal(size=clean.shape), np.divide(clean.shape, 8), mode="wrap")
    return white(rng, clean) * np.exp(0.8 * (level - level.mean()) / level.std())


def coloured(rng, clean, axes):
    return ndimage.gaussian_filter(white(rng, clean), rng.uniform(0.6, 1.2), axes=axes, mode="wrap")


def with_the_trace(rng, clean, noise=white):
    return (noise(rng, clean).T * np.exp(0.8 * rng.normal(size=len(clean)))).T


NOISES = {
    "white": white,
    "signal": with_the_signal,
    "place": with_the_place,
    "trace": with_the_trace,
    "last axis": partial(coloured, axes=[-1]),
    "first axis": partial(coloured, axes=[0]),
    "all axes": partial(coloured, axes=None),
    "trace and colour": partial(with_the_trace, noise=partial(coloured, axes=[-1])),
}


def window(rng, data, shape):
    corner = [rng.integers(had - size + 1) for had, size in zip(data.shape, shape, strict=True)]
    return data[tuple(slice(start, start + size) for start, size in zip(corner, shape, strict=True))]


def photograph(rng):
    pictures = [pywt.data.camera(), pywt.data.ascent(), pywt.data.aero()]
    pictures += [picture.mean(axis=2) for picture in load_sample_images().images]
    pixel = rng.choice([3, 6])
    crop = window(rng, pictures[rng.integers(len(pictures))], (N * pixel, N * pixel))
    return crop.reshape(N, pixel, N, pixel).mean(axis=(1, 3)) / 255


def section(rng):
    """Return a piece of a stacked section or of a marine shot, as (traces, samples)."""
    whole = stacked_cube()[rng.integers(10)] if rng.random() < 0.6 else viking_shots()[rng.integers(4)][:, 300:]
    piece = window(rng, whole, (N, 96)).astype(float)
    return piece / piece.std()


def most_of(rng, shape, share=0.7):
    return rng.random(shape) < share


def by_variation(Op, image):
    return Task(Op, image, variation())


def masked(rng, pose):
    is_kept = most_of(rng, (N, N))
    task = pose(pylops.Diagonal(1.0 * is_kept), photograph(rng))
    task.posed = lambda y: y * is_kept
    return task


def lines(rng):
    is_kept = (abs(np.arange(N) - N // 2) < 4) | most_of(rng, N, 0.35)
    F = pylops.signalprocessing.FFT2D((N, N), norm="ortho", fftshift_after=True, dtype=complex)
    Op, image = pylops.Restriction((N, N), np.flatnonzero(is_kept), axis=0, dtype=complex) * F, photograph(rng)
    image -= image.mean()  # Else the noise would be a share of one huge sample.
    W = Wavelet((N, N), "db4", 3, dtype=complex).H
    return Task(Op * W, image, synthesis=W, clean=Op @ image.ravel())


def in_frame(Op, data):
    frame = WindowedFK(data.shape, pad=1).H
    return Task(Op * frame, data, synthesis=frame, clean=Op @ data.ravel())


def removed_traces(rng):
    data = section(rng)
    return in_frame(pylops.Restriction(data.shape, np.flatnonzero(most_of(rng, N)), axis=0), data)


def zeroed_traces(rng):
    data, is_live = section(rng), most_of(rng, (N, 1))
    task = in_frame(pylops.Diagonal(is_live * np.ones(data.shape)), data)
    task.posed = lambda y: y * is_live
    return task


def cube(rng):
    data = window(rng, stacked_cube(), (8, 24, 48)).astype(float)
    data /= data.std()
    W = pylops.signalprocessing.DCT(data.shape).H
    return Task(W, data, synthesis=W, clean=data)


def dead_traces(rng):
    wavelet, _, centre = ricker(rng.uniform(25, 40))
    is_live = most_of(rng, (16, 1))
    Op = pylops.signalprocessing.Convolve1D((16, 256), wavelet, offset=centre)
    task = Task(Op, spikes(rng, 4096, 120).reshape(16, 256) * is_live)
    task.posed = lambda y: y * is_live
    return task


def damping_rows(rng):
    task = Task(sampled_cosines(rng), spikes(rng, 4096, 100))
    task.posed = lambda y: np.append(y, np.zeros(4096))
    task.posed_Op = pylops.VStack([task.Op, 0.05 * pylops.Identity(4096)])
    return task


def rows_twice(rng):
    task = by_variation(blur(), photograph(rng))
    task.posed = lambda y: np.append(y, y)
    task.posed_Op = pylops.VStack([task.Op, task.Op])
    return task


TASKS = {
    "denoising, TV": lambda rng: by_variation(pylops.Identity((N, N)), photograph(rng)),
    "deblurring, TV": lambda rng: by_variation(blur(), photograph(rng)),
    "zero-filled mask, TV": partial(masked, pose=by_variation),
    "rows given twice, TV": rows_twice,
    "denoising, wavelets": lambda rng: in_wavelets(pylops.Identity((N, N)), photograph(rng)),
    "deblurring, wavelets": lambda rng: in_wavelets(blur(), photograph(rng)),
    "zero-filled mask, wavelets": partial(masked, pose=in_wavelets),
    "lines of k-space, wavelets": lines,
    "field cube, cosines": cube,
    "field section, frame": lambda rng: in_frame(pylops.Identity((N, 96)), section(rng)),
    "traces taken out, frame": removed_traces,
    "traces zeroed, frame": zeroed_traces,
    "spikes, dead traces": dead_traces,
    "spikes, damping rows": damping_rows,
}


def draw(name, noise, seed):
    """Return a task, and its operator and data as the user poses them."""
    rng = np.random.default_rng([seed, list(TASKS).index(name), list(NOISES).index(noise)])
    task = TASKS[name](rng)
    clean = task.clean_data()
    added = NOISES[noise](rng, clean)
    y = clean + added * rng.choice(SHARES) * clean.std() / added.std()
    return task, task.posed_Op or task.Op, task.posed(y)
