"""The benchmark problems."""

from typing import NamedTuple

import numpy as np
import pylops
from analysis_tasks import ellipses, layers, noisy
from imaging_tasks import coil_operator, migration_operator
from seismic_data import FOLDER, viking_shots

import proxqn
from operators import Curvelet, Wavelet
from proxqn.problems import l1testpack, sparco

DATA = FOLDER / "sparco"


class Case(NamedTuple):
    Op: pylops.LinearOperator
    y: np.ndarray
    penalty: object
    accuracy: float
    target_steps: int = 0  # Where double precision holds no minimum, the target is what so many steps of solve reach.
    even: "Case | None" = None

    def objective(self, x, image):
        return np.sum(abs(image - self.y) ** 2) / 2 + self.penalty(x)


def l1(problem, lam=None, accuracy=1e-8):
    lam = 0.003 * proxqn.lam_max(problem.Op, problem.y) if lam is None else lam
    return Case(problem.Op, problem.y, proxqn.L1(lam), accuracy)


def gather(seed, frame):
    data = sparco(901, 0, DATA).signal[:128, 60:188].T
    R = pylops.Restriction(data.shape, np.sort(np.random.default_rng(seed).permutation(128)[:83]), axis=0)
    return l1(Case(R * frame.H, R.matvec(data.ravel()), None, 0), None, 1e-4)


def viking_shot(seed):
    shot = viking_shots()[0].astype(float)
    R = pylops.Restriction(shot.shape, np.sort(np.random.default_rng(seed).permutation(120)[:72]), axis=0)
    Op, y = R * Curvelet(shot.shape).H, R.matvec(shot.ravel())
    return Case(Op, y, proxqn.L1(1e-3 * proxqn.lam_max(Op, y)), 1e-4)


def nonnegative(seed):
    problem = sparco(903, seed)
    noise = 0.01 * np.random.default_rng(seed).normal(size=problem.y.size)
    return Case(problem.Op, problem.Op @ abs(problem.x_true) + noise, proxqn.Positive(), 1e-8, target_steps=120)


def box(seed):
    blur, image = sparco(702).Op, proxqn.problems.signals.ball(128).ravel()
    return Case(blur, blur @ image + 0.01 * np.random.default_rng(seed).normal(size=image.size), proxqn.Box(0, 1), 1e-4)


def scaled(Op, norms, x, rng):
    """Return a problem whose columns have these norms. Its `even` is the same one in the unknowns norms · x."""
    uneven = Op * pylops.Diagonal(norms)
    y = rng.normal(uneven @ x, 1e-3 * np.std(uneven @ x))
    lam = 1e-3 * proxqn.lam_max(uneven, y)
    return Case(uneven, y, proxqn.L1(lam), 1e-4, even=Case(Op, y, proxqn.L1(lam / norms), 1e-4))


def spikes(rng, n, density):
    return rng.normal(size=n) * (rng.random(n) < density)


def uneven_dct(seed, decades):
    n, rng = 20_000, np.random.default_rng(seed)
    Op = sparco(12, seed, m=n // 4, n=n).Op
    return scaled(Op, 10 ** rng.uniform(-decades, 0, n), spikes(rng, n, 0.06), rng)


def attenuated(seed):
    """Deconvolve a trace whose reflections fade a hundredfold."""
    n, rng = 20_000, np.random.default_rng(seed)
    wavelet, _, centre = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 30)
    Op = pylops.signalprocessing.Convolve1D(n, wavelet, offset=centre, method="direct")
    return scaled(Op, np.geomspace(1, 0.01, n), spikes(rng, n, 0.05), rng)


def imaging(rng, Op, x, noise):
    return l1(Case(Op, noisy(rng, Op @ x.ravel(), noise).ravel(), None, 0), None, 1e-4)


def coils(seed, n=64):
    rng, W = np.random.default_rng(seed), Wavelet((n, n), dtype=complex)
    return imaging(rng, coil_operator(rng, n) * W.H, W @ (ellipses(rng, n) * np.exp(0.5j)), 0.02)


def migration(seed, n=64):
    rng = np.random.default_rng(seed)
    return imaging(rng, migration_operator(n), np.diff(layers(rng, n).T, axis=1, prepend=0), 0.05)


def radon(seed, samples=128, curvatures=64):
    """Find a few parabolic events in a gather of uneven offsets."""
    rng, times = np.random.default_rng(seed), 0.004 * np.arange(samples)
    wavelet, _, centre = pylops.utils.wavelets.ricker(times[:21], 25)
    axes = times, np.sort(rng.random(40)), np.linspace(-0.05, 0.2, curvatures)
    stack = pylops.signalprocessing.FourierRadon2D(*axes, nfft=2 * samples, kind="parabolic", engine="numba")
    Op = pylops.signalprocessing.Convolve1D(stack.dimsd, wavelet, offset=centre) * stack
    return imaging(rng, Op, spikes(rng, Op.shape[1], 0.002), 0.05)


CASES = {
    **{f"Sparco {i}": lambda seed, i=i: l1(sparco(i, seed), 0.1) for i in (1, 3, 5, 6, 9, 10, 11, 12, 903)},
    "cond 1e3": lambda seed: l1(l1testpack(500, 2000, 50, cond=1e3, dynamic_range=3, seed=seed), 0.1),
    "Gaussian y": lambda seed: l1(proxqn.problems.becker_fadili(1, seed, 500), 0.1),
    "deblurring 128²": lambda seed: l1(sparco(701, seed, DATA, n=128), 1e-3, 1e-4),
    "gather, db4": lambda seed: gather(seed, pylops.signalprocessing.DWT2D((128, 128), wavelet="db4", level=4)),
    "gather, curvelets": lambda seed: gather(seed, Curvelet((128, 128))),
    "Viking shot, curvelets": viking_shot,
    "Sparco 401": lambda seed: l1(sparco(401, seed, DATA), 0.1, 1e-4),
    "Sparco 701": lambda seed: l1(sparco(701, seed, DATA), 1e-3, 1e-4),
    "Sparco 702": lambda seed: l1(sparco(702, seed), None, 1e-4),
    "Sparco 901": lambda seed: l1(sparco(901, seed, DATA), None, 1e-4),
    "non-negative": nonnegative,
    "box": box,
    "multi-coil MRI": coils,
    "Kirchhoff": migration,
    "parabolic Radon": radon,
    "DCT, one decade": lambda seed: uneven_dct(seed, 1),
    "DCT, two decades": lambda seed: uneven_dct(seed, 2),
    "attenuated trace": attenuated,
}
FIXED = {"Sparco 1", "Sparco 9", "Sparco 10", "Sparco 401"}  # They have no random part.
