"""Problems with a known truth, on which a choice of lam can be judged."""

from dataclasses import dataclass

import numpy as np
import pylops
from analysis_tasks import ellipses, layers, projector
from imaging_tasks import coil_operator, scene
from scipy import ndimage
from switching_scripts import ricker, sampled_cosines, spikes

import proxqn
from operators import Wavelet

N = 64  # the side of the images


@dataclass
class Task:
    Op: object
    truth: np.ndarray
    prox: object = None  # the default is l1
    synthesis: object = None  # from x to the picture that is judged
    loss: object = "squared"
    clean: np.ndarray | None = None  # the data, if the truth is a picture
    posed: object = np.asarray  # from the noisy data to the y of the call
    posed_Op: object = None  # the operator of the call, if it has further rows

    def clean_data(self):
        clean = self.Op @ self.truth.ravel() if self.clean is None else self.clean
        return clean.reshape(getattr(self.Op, "dimsd", -1))

    def observe(self, rng, share, is_coloured=False):
        """Add noise of this share of the data's spread. Coloured noise is smoothed along the last axis."""
        clean = self.clean_data()
        noise = rng.normal(size=clean.shape) + (1j * rng.normal(size=clean.shape) if np.iscomplexobj(clean) else 0)
        noise = ndimage.gaussian_filter1d(noise, 0.8) if is_coloured else noise
        noise *= share * clean.std() / noise.std()
        if self.loss == "logistic":
            return np.sign(clean + 3 * noise + rng.logistic(size=clean.shape))
        is_spike = rng.random(clean.shape) < 0.05 * (self.loss != "squared")
        return clean + noise + is_spike * 3 * clean.std() * rng.normal(size=clean.shape)

    def snr(self, x):
        picture = np.ravel(x if self.synthesis is None else self.synthesis @ x.ravel())
        truth = self.truth.ravel()
        return 20 * np.log10(np.linalg.norm(truth - truth.mean()) / np.linalg.norm(picture - truth))


def in_wavelets(Op, image):
    W = Wavelet(image.shape, "db2", 3).H
    weights = np.pad(np.zeros((N // 8, N // 8)), (0, N - N // 8), constant_values=1)
    return Task(Op * W, image, proxqn.L1(weights), W, clean=Op @ image.ravel())


def blur():
    bell = np.exp(-((np.arange(-4, 5) / 2) ** 2))
    return pylops.signalprocessing.Convolve2D((N, N), np.outer(bell, bell) / bell.sum() ** 2, offset=(4, 4))


def half_of(rng, size):
    return pylops.Restriction(size, np.flatnonzero(rng.random(size) < 0.5))


def deconvolution(rng):
    wavelet, _, centre = ricker(30)
    return Task(pylops.signalprocessing.Convolve1D(2000, wavelet, offset=centre), spikes(rng, 2000, 50))


def missing_traces(rng):
    section = ndimage.gaussian_filter1d(layers(rng, N), 2, axis=0, order=1).T
    R = pylops.Restriction((N, N), np.sort(rng.permutation(N)[: 2 * N // 3]), axis=0)
    F = pylops.signalprocessing.DCT((N, N)).H
    return Task(R * F, section, synthesis=F, clean=R @ section.ravel())


def steps(rng):
    return Task(half_of(rng, 4000), spikes(rng, 4000, 40).cumsum(), proxqn.TotalVariation(1, 4000))


def groups(rng):
    x = np.repeat(spikes(rng, 512, 20) != 0, 8) * rng.normal(size=4096)
    return Task(sampled_cosines(rng), x, proxqn.GroupL1(1, 8))


def trend(rng):
    x = spikes(rng, 600, 8).cumsum().cumsum()
    return Task(pylops.Identity(600), x, proxqn.Analysis(proxqn.L1(), pylops.SecondDerivative(600)))


def variation():
    return proxqn.TotalVariation(1, (N, N))


def spiky_image(rng):
    return Task(pylops.Identity((N, N)), scene(rng, N), variation(), loss=proxqn.Huber(0.05))


TASKS = {
    "partial DCT": lambda rng: Task(sampled_cosines(rng), spikes(rng, 4096, 100)),
    "Gaussian matrix": lambda rng: Task(rng.normal(size=(200, 600)), spikes(rng, 600, 20)),
    "spike deconvolution": deconvolution,
    "deblurring, wavelets": lambda rng: in_wavelets(blur(), scene(rng, N)),
    "inpainting, wavelets": lambda rng: in_wavelets(half_of(rng, N * N), scene(rng, N)),
    "denoising, wavelets": lambda rng: in_wavelets(pylops.Identity((N, N)), scene(rng, N)),
    "missing traces": missing_traces,
    "groups": groups,
    "classifier": lambda rng: Task(rng.normal(size=(600, 300)), spikes(rng, 300, 10) / 2, loss="logistic"),
    "denoising, TV": lambda rng: Task(pylops.Identity((N, N)), scene(rng, N), variation()),
    "deblurring, TV": lambda rng: Task(blur(), ellipses(rng, N), variation()),
    "half of a step signal, TV": steps,
    "CT, TV and x ≥ 0": lambda rng: Task(projector(N, 24), ellipses(rng, N).clip(0), [variation(), proxqn.Positive()]),
    "multi-coil MRI, TV": lambda rng: Task(coil_operator(rng, N, 4), ellipses(rng, N) * np.exp(0.5j), variation()),
    "spiky blur, TV": lambda rng: Task(blur(), ellipses(rng, N), variation(), loss="absolute"),
    "spiky image, TV": spiky_image,
    "trend": trend,
}
