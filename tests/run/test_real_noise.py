"""lam="auto" on noise that is uneven or coloured, and on one problem posed in several ways."""

import re
import warnings

import numpy as np
import pylops
import pytest
import pywt
from scipy import ndimage

import proxqn as pq
from operators import Wavelet, WindowedFK
from proxqn import plot
from proxqn.base import noise
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.run.choosing.curves import Curves
from proxqn.run.choosing.measurements import Measurements
from tests.support.outcomes import decibels_lost

pytestmark = pytest.mark.slow

DIMS = (64, 64)
IMAGE = pywt.data.camera().reshape(64, 8, 64, 8).mean(axis=(1, 3)) / 255
VARIATION = pq.TotalVariation(1, DIMS)
WAVELET, _, CENTRE = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 30)


def chosen(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.ChoiceWarning)
        return pq.choose_lam(*arguments, tol=1e-2, **options)


def smooth(rng, axes):
    values = ndimage.gaussian_filter(rng.normal(size=DIMS), 0.8, axes=axes)
    return 0.1 * values / values.std()


NOISES = {
    "photons": lambda rng: rng.poisson(30 * IMAGE) / 30 - IMAGE,
    "one half": lambda rng: rng.normal(size=DIMS) * np.repeat([0.01, 0.15], 32),
    "noisy rows": lambda rng: rng.normal(size=DIMS) * rng.choice([0.01, 0.15], (64, 1)),
    "noisy columns": lambda rng: rng.normal(size=DIMS) * rng.choice([0.01, 0.15], 64),
    "smooth along rows": lambda rng: smooth(rng, [1]),
    "smooth along columns": lambda rng: smooth(rng, [0]),
}


@pytest.mark.parametrize("name", NOISES)
def test_photograph_is_denoised_nearly_as_well_as_by_the_best_lam(name, rng):
    Op, y = pylops.Identity(DIMS), IMAGE + NOISES[name](rng)
    assert decibels_lost(Op, y, IMAGE, chosen(Op, y, VARIATION).result, prox=VARIATION) < 1.5


@pytest.mark.filterwarnings("ignore:the scores")
def test_coloured_noise_is_not_taken_for_spikes(rng):
    Op, truth = pylops.signalprocessing.Convolve1D(1500, WAVELET, offset=CENTRE), 1.0 * (np.arange(1500) % 41 == 20)
    y = Op @ truth + 0.07 * ndimage.gaussian_filter1d(rng.normal(size=1500), 1)
    assert decibels_lost(Op, y, truth, pq.solve(Op, y, "auto")) < 1.5


def test_runs_in_a_frame_are_tight_enough(data, rng):
    section = np.fromfile(data / "real3d.bin", "<f4").reshape(10, 100, 300)[6, :64, 100:196].astype(float)
    Op, y = WindowedFK(section.shape, pad=1).H, section + 0.5 * section.std() * rng.normal(size=section.shape)
    assert decibels_lost(Op, y, section, chosen(Op, y).result, Op) < 1


def test_lines_of_k_space_are_not_held_out(rng):
    lines = np.flatnonzero((abs(np.arange(64) - 32) < 4) | (rng.random(64) < 0.3))
    sampling = pylops.Restriction(DIMS, lines, axis=0, dtype=complex)
    sampling *= pylops.signalprocessing.FFT2D(DIMS, norm="ortho", fftshift_after=True, dtype=complex)
    W = Wavelet(DIMS, "db4", 3, dtype=complex).H
    y = sampling @ IMAGE + 0.03 * rng.normal(size=(*sampling.dimsd, 2)) @ [1, 1j]
    assert "held-out data" not in chosen(sampling * W, y).all_scores


@pytest.mark.parametrize("loss", ["squared", pq.Huber(0.2)], ids=str)
def test_mask_chooses_as_a_restriction_does(loss, rng):
    noisy, is_kept = IMAGE + 0.1 * rng.normal(size=DIMS), rng.random(DIMS) < 0.6
    picked = chosen(pylops.Restriction(IMAGE.size, np.flatnonzero(is_kept)), noisy[is_kept], VARIATION, loss=loss)
    masked = chosen(pylops.Diagonal(1.0 * is_kept), noisy * is_kept, VARIATION, loss=loss)
    assert masked.lam == pytest.approx(picked.lam, rel=0.2)


@pytest.fixture
def sensing(rng):
    A, truth = rng.normal(size=(300, 500)), 2.0 * (np.arange(500) % 30 < 1)
    return A, A @ truth + 0.5 * rng.normal(size=300)


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_damping_rows_do_not_count_as_data(is_shuffled, sensing, rng):
    A, y = sensing
    order = rng.permutation(800) if is_shuffled else np.arange(800)
    stacked = pq.choose_lam(np.vstack([A, 0.3 * np.eye(500)])[order], np.append(y, np.zeros(500))[order])
    assert stacked.lam == pytest.approx(pq.choose_lam(A, y).lam, rel=0.25)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_rows_given_twice_double_the_lam(sign, dtype, sensing):
    A, y = (part.astype(dtype) for part in sensing)
    twice = pq.choose_lam(np.vstack([A, sign * A]), np.append(y, sign * y))
    assert twice.lam == pytest.approx(2 * pq.choose_lam(A, y).lam, rel=0.1)


def test_equal_counts_in_many_rows_are_not_taken_for_copies(rng):
    y = (1 + rng.poisson(1, 50_000)).astype(np.float32)
    Op = pylops.Identity(y.size, dtype="float32")
    assert Measurements(Problem(Operator(Op), y, pq.L1(1.0)), Op, []).count >= y.size - 2


def test_dead_traces_left_in_choose_as_if_taken_out(rng):
    is_live, truth = np.arange(12) % 3 > 0, 1.0 * (rng.random((12, 200)) < 0.02)
    all_of, live_of = (pylops.signalprocessing.Convolve1D((count, 200), WAVELET, offset=CENTRE) for count in (12, 8))
    y = (all_of @ truth + 0.05 * rng.normal(size=truth.shape)) * is_live[:, None]
    assert pq.choose_lam(all_of, y).lam == pytest.approx(pq.choose_lam(live_of, y[is_live]).lam, rel=0.2)


def test_zeroed_traces_choose_as_missing_ones_do(rng):
    is_live, F = rng.random(40) < 0.75, pylops.signalprocessing.DCT((40, 32)).H
    y = F @ (5.0 * (rng.random((40, 32)) < 0.02)) + 0.1 * rng.normal(size=(40, 32))
    missing = pq.choose_lam(pylops.Restriction((40, 32), np.flatnonzero(is_live), axis=0) * F, y[is_live])
    zeroed = pq.choose_lam(pylops.Diagonal(is_live[:, None] * np.ones(32)) * F, y * is_live[:, None])
    assert zeroed.lam == pytest.approx(missing.lam, rel=0.1)


def test_zeros_among_low_counts_are_measurements(rng):
    rate = np.kron(rng.choice([0.02, 1.5], (4, 4), p=[0.7, 0.3]), np.ones((16, 16)))
    Op, y = pylops.Identity(DIMS), 1.0 * rng.poisson(rate)
    assert decibels_lost(Op, y, rate, chosen(Op, y, VARIATION).result, prox=VARIATION) < 1.5


@pytest.mark.parametrize("seed", range(4))
def test_probes_are_unrelated_to_the_noise_of_a_small_seed(seed):
    theirs = np.random.default_rng(seed).standard_normal(10_000)
    assert max(abs(noise.white(stream, 10_000) @ theirs) for stream in range(4)) < 400


def test_a_part_of_a_probe_is_that_part_of_the_whole():
    np.testing.assert_array_equal(noise.white(3, 70_000, start=100_000), noise.white(3, 170_000)[100_000:])


def test_noisy_data_that_is_fitted_closely_is_not_called_free_of_noise(rng):
    with pytest.warns(pq.ChoiceWarning, match="cannot be told from fine detail"):
        pq.choose_lam(pylops.Identity(DIMS), IMAGE + 0.003 * rng.normal(size=DIMS), VARIATION, tol=1e-2)


@pytest.fixture
def in_doubt(rng):
    """Noise that is smooth along both axes is much like the detail of a photograph."""
    with pytest.warns(pq.ChoiceWarning) as caught:
        choice = pq.choose_lam(pylops.Identity(DIMS), IMAGE + smooth(rng, [0, 1]), VARIATION, tol=1e-2)
    return choice, str(caught[0].message)


def test_warning_gives_the_range_that_the_data_allow(in_doubt):
    choice, message = in_doubt
    named = re.search(r"from (\S+) to (\S+)\. ", message).groups()
    assert [*map(float, named)] == pytest.approx(choice.allowed, rel=1e-2)


def test_plot_shows_the_range_that_the_data_allow(in_doubt):
    choice, _ = in_doubt
    (band,) = plot.choice(choice).patches
    assert band.get_x() + band.get_width() == pytest.approx(choice.allowed[1])


def test_noise_that_is_smooth_along_both_axes_is_not_deblurred(rng):
    Op = pylops.Smoothing2D((5, 5), DIMS)
    y = Op @ IMAGE + 0.3 * smooth(rng, [0, 1])
    assert decibels_lost(Op, y, IMAGE, chosen(Op, y, VARIATION).result, prox=VARIATION) < 1


class Listed:
    """A scorer whose scores at lam = 1, 1/2, 1/4 and so on are given."""

    count = 10_000

    def __init__(self, *curves, fall=0.5):
        self.given, self.fall, self.fits = curves, fall, {}

    def add(self, lam):
        self.fits[lam] = self.fall ** -np.log2(lam)

    def curves(self, lams):
        return {k: np.interp(-np.log2(lams), range(len(given)), given) for k, given in enumerate(self.given)}

    def leverage(self, lam):
        return 0.1

    def mark(self):
        return None


def picked(scorer):
    curves = Curves(scorer, 1e-10, show=False)
    curves.descend(1.0)
    curves.ascend()
    return curves.pick()


def test_wiggle_of_a_score_is_not_a_minimum():
    assert picked(Listed([1, 0.9, 0.91, 0.6, 0.3, 0.2, 0.3], fall=0.9)).lam == pytest.approx(1 / 32, rel=0.3)


def test_first_score_to_turn_decides():
    assert picked(Listed([1, 0.6, 0.5, 0.45, 0.3, 0.4], [1, 0.5, 0.4, 0.5, 0.3])).lam == pytest.approx(1 / 4, rel=0.3)


def test_scores_that_disagree_are_in_doubt():
    assert picked(Listed([1, 0.5, 0.25, 0.12, 0.06, 0.03], [1, 0.5, 0.4, 0.5, 0.6, 0.7])).doubt == "disagreement"


def test_flat_curve_is_in_doubt():
    assert picked(Listed([1, 0.5, *[0.4] * 6, 0.5], fall=0.99)).doubt == "flat"


@pytest.mark.parametrize("phase", [1 + 0j, 0.6 + 0.8j])
def test_complex_data_of_one_phase_choose_as_real_data_do(phase, sensing):
    A, y = sensing
    assert pq.choose_lam(A, phase * y).lam == pytest.approx(pq.choose_lam(A, y).lam, rel=0.3)
