"""Predictions at any points, the residual, and the size of weak and muted events."""

import warnings

import numpy as np
import pytest
import segyio
from scipy import ndimage

from proxqn import plot
from proxqn.seismic import InterpolationWarning, interpolate, predict, regularise, snr
from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.gaps import copy_of, wide_gaps
from tests.support.prestack import recorded
from tests.support.seismic import keep, score, segy_bytes, waves

pytestmark = pytest.mark.slow

AXES = [25.0 * np.arange(8), 25.0 * np.arange(8), 150.0 * np.arange(-2, 3), 150.0 * np.arange(-2, 3)]
GRID = np.stack(np.meshgrid(*AXES, indexing="ij"), axis=-1)
POINTS = np.random.default_rng(0).uniform([-12, -12, -375, -375], [187, 187, 375, 375], (900, 4))


def at(points):
    return recorded(points[..., 0] + 1j * points[..., 1], points[..., 2] + 1j * points[..., 3], 80)


def weak(points):
    """Return an event whose sign changes with offset."""
    phases = ((np.arange(80) - 66 - 0.02 * points[..., :1]) / 3) ** 2
    sizes = 0.2 - np.sum(points[..., 2:] ** 2, axis=-1, keepdims=True) / 750_000
    return sizes * (1 - 2 * phases) * np.exp(-phases)


def size_of(event, traces):
    return np.vdot(event, traces) / np.vdot(event, event)


@pytest.mark.parametrize("units", [1, np.array([1e3, 1, 1e-3, -7])], ids=["metres", "mixed"])
def test_traces_are_predicted_at_any_points(units, rng):
    targets = rng.uniform([0, 0, -300, -300], [175, 175, 300, 300], (50, 4))
    result = predict(at(POINTS), units * POINTS, units * targets, effort="quick")
    assert snr(at(targets), result.data) > max(25, result.validation_snr - 3)


def test_long_survey_gets_bins_that_suit_it(rng):
    points = rng.uniform([0, -300], [6000, 300], (700, 2))
    traces = waves(12 * np.sin(points[:, 0] / 130) + points[:, 1] / 300)
    assert snr(traces[:50], predict(traces[50:], points[50:], points[:50], effort="quick").data) > 18


def test_prediction_at_a_recorded_point_leaves_its_noise_out(rng):
    noisy = at(POINTS) + 0.1 * rng.normal(size=(900, 80))
    assert snr(at(POINTS), predict(noisy, POINTS, POINTS, effort="quick").data) > snr(at(POINTS), noisy) + 3


def test_target_far_outside_is_warned_of():
    with pytest.warns(InterpolationWarning, match="extrapolated|do not trust"):
        predict(waves(np.arange(30)), np.arange(30), [10.5, 90], effort="quick")


@pytest.mark.parametrize("targets", [np.zeros((3, 2)), np.zeros((0, 4)), np.full((1, 4), np.nan)])
def test_bad_targets_are_named(targets):
    with pytest.raises(ValueError, match="targets"):
        predict(at(POINTS), POINTS, targets)


def test_weak_event_keeps_its_size_without_noise():
    made = regularise(at(POINTS) + weak(POINTS), POINTS, AXES).data
    assert size_of(weak(GRID), made - at(GRID)) == pytest.approx(1, abs=0.05)


@pytest.fixture(scope="module")
def noise():
    values = ndimage.gaussian_laplace(np.random.default_rng(1).normal(size=(900, 80)), 2.1, axes=[1])
    return 0.5 * at(POINTS).std() / values.std() * values


@pytest.fixture(scope="module")
def added_back(noise):
    return regularise(at(POINTS) + weak(POINTS) + noise, POINTS, AXES, add_back=True).data


def test_weak_event_that_noise_shrinks_is_warned_of(noise):
    with pytest.warns(InterpolationWarning, match=r"coherent events between samples [56]\d and [67]\d.*add_back"):
        regularise(at(POINTS) + weak(POINTS) + noise, POINTS, AXES)


def test_mere_noise_in_the_residual_is_not_warned_of(noise):
    with warnings.catch_warnings(record=True, action="always") as caught:
        regularise(at(POINTS) + noise, POINTS, AXES)
    assert not caught


def test_added_back_residual_restores_the_weak_event(added_back):
    assert size_of(weak(GRID), added_back - at(GRID)) == pytest.approx(1, abs=0.12)


def test_added_back_residual_brings_less_noise_than_was_recorded(added_back, noise):
    assert snr(at(GRID) + weak(GRID), added_back) > snr(at(POINTS), at(POINTS) + noise)


def mute(points):
    return np.clip((np.arange(80) + 30 - np.hypot(points[..., 2:3], points[..., 3:]) / 6) / 4, 0, 1)


@pytest.fixture(scope="module", params=[1, -1], ids=["top", "bottom"])
def muted(request):
    """The traces made from muted ones. For the mute at the bottom, time runs backwards in between."""
    traces = (at(POINTS) * mute(POINTS))[:, :: request.param]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "spikes")  # what a mute leaves of one wavelet
        return regularise(traces, POINTS, AXES, effort="quick").data[..., :: request.param]


def test_nothing_is_left_beyond_a_mute(muted):
    assert not muted[ndimage.maximum_filter1d(mute(GRID), 5) == 0].any()


def test_nothing_is_lost_just_inside_a_mute(muted):
    is_just_inside = (mute(GRID) == 1) & (ndimage.minimum_filter1d(mute(GRID), 13) < 1)
    assert size_of(at(GRID) * is_just_inside, muted) == pytest.approx(1, abs=0.05)


X = np.arange(40)
HEADERS = {37: 100 + 25 * X, 13: X + 1, 109: 200}


@pytest.fixture
def gather(rng):
    return (waves(X) + 0.1 * rng.normal(size=(40, 96))) * (X != 9)[:, None]


def samples(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:]


def test_denoise_replaces_the_live_traces_as_python_does(gather, command):
    expected = interpolate(gather.astype("f4"), denoise=True).data
    np.testing.assert_allclose(command(gather, HEADERS, "--denoise").samples, expected, atol=1e-3)


def test_residual_is_what_denoising_takes_away(gather, command, tmp_path):
    out = command(gather, HEADERS, "--denoise", "--residual", tmp_path / "r.sgy")
    np.testing.assert_allclose(samples(tmp_path / "r.sgy"), (gather - out.samples) * (X != 9)[:, None], atol=1e-6)


def test_residual_alone_leaves_the_live_traces_of_out(gather, command, tmp_path):
    out = command(gather, HEADERS, "--residual", tmp_path / "r.sgy")
    np.testing.assert_array_equal(out.samples[X != 9], gather.astype("f4")[X != 9])


def test_residual_file_is_in_with_other_samples(gather, command, tmp_path):
    command(gather, HEADERS, "--residual", tmp_path / "r.sgy")
    residual = samples(tmp_path / "r.sgy")
    assert np.vdot(residual, gather - waves(X)) > 0.6 * np.linalg.norm(residual) * np.linalg.norm(
        (gather - waves(X))[X != 9]
    )
    assert (tmp_path / "r.sgy").read_bytes() == segy_bytes(residual, HEADERS)


def test_picture_shows_the_residual_against_time_and_offset(gather, command, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(plot, "save", lambda axes, path: drawn.extend(axes) or plot.plt.close())
    command(gather, HEADERS, "--residual", tmp_path / "r.sgy", "--plot", tmp_path / "qc.png")
    shown = drawn[-1].get_title(), drawn[-1].xaxis.get_major_formatter()(4, 0), round(drawn[-1].get_ylim()[1], 4)
    assert shown == ("residual", "200", 0.199)


@pytest.mark.parametrize(
    "flags, message", [(("--frame", "linear", "--denoise"), "no model"), (("--residual", "r.su"), "same extension")]
)
def test_residual_that_cannot_be_made_is_refused(flags, message, gather, command):
    command.source.write_bytes(segy_bytes(gather, HEADERS))
    assert message in command.interpolate(*flags, status=1)


def test_hole_in_curved_events_is_filled_better_than_by_a_quick_run():
    i, j = np.indices((26, 26))
    cube, live = waves(((i - 11) ** 2 + (j - 14) ** 2) / 20), np.maximum(abs(i - 12), abs(j - 13)) > 2
    quick, normal = (score(cube, interpolate(cube, live, effort=effort).data, live) for effort in ("quick", "normal"))
    assert normal > quick + 1


def test_hidden_traces_have_the_shape_of_a_wide_gap():
    live = np.ones((30, 30), bool)
    live[4:10, 5:9] = False
    wide = wide_gaps(Grid.even(live), ~live)
    hidden = copy_of(wide, live, wide)
    assert (hidden.sum(), np.ptp(np.argwhere(hidden & live), axis=0).tolist()) == (24, [5, 3])


def test_crossing_layers_in_a_cube_are_told_apart(rng):
    i, j = np.indices((22, 22))
    first, second = ndimage.gaussian_laplace(rng.normal(size=(2, 70, 64)), 1.9, axes=[1, 2])
    cube, live = first[2 * i + j] + second[44 + i - 2 * j], keep((22, 22))
    quick, normal = (score(cube, interpolate(cube, live, effort=effort).data, live) for effort in ("quick", "normal"))
    assert normal > quick + 3
