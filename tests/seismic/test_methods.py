import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import segyio

from operators import Curvelet
from proxqn.problems import shot_gather, sparco
from proxqn.seismic import InterpolationWarning, interpolate, interpolate_linearly, resample, snr
from proxqn.seismic.methods.gain import decay
from tests.support.seismic import keep, score, waves

TRACES = np.arange(49)
PATTERNS = {
    "random": keep(49),
    "every other": TRACES % 2 == 0,
    "every third": TRACES % 3 == 0,
    "nearly regular": (TRACES % 2 == 0) | (TRACES == 17),
    "wide gap": abs(TRACES - 24) > 4,
    "edge": TRACES > 2,
}


@pytest.fixture(scope="module")
def noisy():
    gather = shot_gather((49, 160), 4)
    return gather + 0.15 * gather.std() * np.random.default_rng(1).normal(size=gather.shape)


def public_gather(name, data):
    if name == "viking":
        with segyio.open(data / "segy/viking_small.segy", ignore_geometry=True) as file:
            return file.trace.raw[:120]
    if name == "real3d":
        return np.fromfile(data / "real3d.bin", "<f4").reshape(10, 100, 300)[:, :40, :128]
    if name == "f3":
        return segyio.tools.cube(data / "segy/f3.sgy").astype(float)
    return sparco(901, data_dir=data / "sparco").signal.T


@pytest.mark.filterwarnings("ignore:the filled traces")
@pytest.mark.parametrize(
    "name, pattern, least",
    [
        ("viking", "random", 9.5),
        ("viking", "regular", 14.5),
        ("sparco", "random", 23),
        ("sparco", "regular", 23),
        ("real3d", "random", 13.6),
        ("real3d", "regular", 14.6),
        ("f3", "random", 4.1),
    ],
)
@pytest.mark.slow
def test_public_data_reaches_its_snr(name, pattern, least, data):
    truth = public_gather(name, data)
    truth = truth[:-1] if pattern == "regular" and truth.ndim == 2 else truth
    live = keep(truth.shape[:-1]) if pattern == "random" else np.indices(truth.shape[:-1]).sum(0) % 2 == 0
    result = interpolate(truth * live[..., None])
    assert score(truth, result.data, live) >= max(least, result.validation_snr - 3)
    np.testing.assert_array_equal(result.data[live], truth[live])
    assert "fk" not in result.choices


@pytest.mark.slow
def test_viking_example_beats_linear_interpolation(data):
    script = Path(__file__).parents[2] / "examples/viking_shot.py"
    printed = subprocess.check_output([sys.executable, script, data / "segy/viking_small.segy"], text=True)
    assert float(printed.split()[-2]) >= 4.5


@pytest.mark.parametrize("pattern", ["every other", "every third", "nearly regular"])
@pytest.mark.parametrize("samples, least", [(800, 30), (256, 12)], ids=["apart", "crossing"])
def test_aliasing_is_undone(pattern, samples, least):
    truth, live = waves(TRACES, samples, dip=3), PATTERNS[pattern]
    assert score(truth, interpolate_linearly(truth, live), live) < 3
    assert score(truth, interpolate(truth, live, frame="planewave").data, live) > least


def test_footprint_of_the_acquisition_is_carried_into_the_dead_traces(rng):
    stripes = 0.3 * np.apply_along_axis(np.convolve, 1, rng.normal(size=(3, 64)), [-1, 0, 2, 0, -1], "same")
    inlines, crosslines = np.indices((15, 18))
    truth, live = waves(0.3 * inlines, 64) + stripes[crosslines % 3], keep((15, 18))
    assert score(truth, interpolate(truth, live, frame="planewave").data, live) > 25


def test_checkerboard_cube_is_filled():
    inlines, crosslines = np.indices((12, 14))
    truth, live = waves(0.6 * inlines + crosslines, 64, dip=2), (inlines + crosslines) % 2 == 0
    assert score(truth, interpolate(truth, live).data, live) > 25


@pytest.mark.parametrize("dip", [0.02, 0.1, 0.3])
def test_keeps_up_with_linear_on_gentle_dips(dip):
    truth, live = waves(TRACES, dip=dip), PATTERNS["random"]
    linear = score(truth, interpolate_linearly(truth, live), live)
    assert score(truth, interpolate(truth, live).data, live) >= linear - 0.3


@pytest.mark.parametrize("pattern", PATTERNS)
def test_estimated_snr_is_near_the_truth(pattern, noisy):
    live = PATTERNS[pattern]
    result = interpolate(noisy, live)
    assert -8 < result.validation_snr - score(noisy, result.data, live) < 3
    np.testing.assert_array_equal(np.isnan(result.trace_snr), live)


@pytest.mark.filterwarnings("ignore::proxqn.seismic.InterpolationWarning")
@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("frame", ["linear", "fk"])
def test_estimate_for_one_method_is_not_too_high(frame, pattern, noisy):
    result = interpolate(noisy, PATTERNS[pattern], frame=frame)
    assert result.validation_snr < score(noisy, result.data, PATTERNS[pattern]) + 3


def test_trace_snr_is_lower_in_a_wide_gap(noisy):
    estimates = interpolate(noisy, PATTERNS["wide gap"] & (TRACES != 8)).trace_snr
    assert estimates[24] < estimates[20]
    assert estimates[24] < estimates[8] - 2


def test_positions_may_be_uneven_shuffled_and_in_any_unit(rng):
    x = rng.permutation(np.cumsum(rng.uniform(0.2, 1.8, 40)))
    truth, live = waves(x), np.arange(40) % 5 > 0
    live[[x.argmin(), x.argmax()]] = True
    assert score(truth, interpolate(truth, live, positions=5000 - 12.5 * x).data, live) > 25
    with pytest.raises(ValueError, match="evenly spaced"):
        interpolate(truth, live, positions=x, frame="curvelet")


def test_resample_regularises_and_keeps_traces_that_coincide(rng):
    x = np.r_[0, np.sort(rng.uniform(0, 40, 30)), 40]
    made = resample(waves(x), x, np.linspace(40, 0, 81))
    assert snr(waves(np.linspace(40, 0, 81)), made) > 20
    np.testing.assert_array_equal(made[-1], waves(0))


@pytest.mark.parametrize("frame, least", [("auto", 25), ("linear", 14)])
@pytest.mark.filterwarnings("ignore:the live traces are regularly")
def test_resample_makes_a_cube_denser_both_ways(frame, least):
    def cube(inlines, crosslines):
        return waves(0.7 * inlines[:, None] + crosslines, 64)

    old, new = (np.arange(8.0), np.arange(9.0)), (np.arange(0, 7.1, 0.5), np.arange(0, 8.1, 0.5))
    assert snr(cube(*new)[1::2, 1::2], resample(cube(*old), old, new, frame=frame)[1::2, 1::2]) > least


def test_decay_of_80_db_is_filled_as_if_gained_first():
    gained, live = np.hstack([waves(TRACES)] * 3), PATTERNS["random"]
    fading = np.logspace(0, -4, gained.shape[1])
    results = interpolate(gained * fading, live).data / fading, interpolate(gained, live).data
    late = [score(gained[:, -96:], filled[:, -96:], live) for filled in results]
    assert late[0] > min(late[1] - 3, 35)


def test_tail_of_the_last_event_is_no_decay():
    phases = ((np.arange(128) - np.array([[30], [66], [100]])[..., None] - 0.4 * TRACES[:30, None]) / 4) ** 2
    np.testing.assert_array_equal(decay(np.sum((1 - 2 * phases) * np.exp(-phases) * [[[1]], [[2]], [[1]]], axis=0)), 1)


@pytest.mark.parametrize("kind", ["spike", "burst", "loud noise", "hiss"])
def test_damaged_trace_is_named_and_does_not_spread(kind, rng):
    truth, live = waves(TRACES), TRACES % 4 != 1
    damage = {"spike": 1e4 * (np.arange(96) == 60), "burst": 50 * waves(0)}.get(kind, rng.normal(size=96))
    damaged = truth.copy()
    damaged[30] += {"loud noise": 100, "hiss": 0.2}.get(kind, 1) * damage
    with pytest.warns(InterpolationWarning, match="trace 30"):
        filled = interpolate(damaged, live).data
    assert score(truth, filled, live) > 25
    np.testing.assert_array_equal(filled[30], damaged[30])


def test_filled_trace_keeps_its_neighbours_mutes(noisy):
    times = np.arange(160)
    muted = noisy * (times >= 10 + TRACES[:, None]) * (times < 150)
    filled = interpolate(muted, TRACES != 20).data[20]
    assert not filled[:29].any()
    assert filled[29:150].all()
    assert not filled[150:].any()


def test_only_the_nan_of_a_trace_are_filled():
    truth = waves(TRACES)
    holed = truth.copy()
    holed[10, 25:40] = holed[30, -1] = np.nan
    result = interpolate(holed)
    good = np.isfinite(holed)
    assert result.live.all()
    assert snr(truth[~good], result.data[~good]) > 25
    np.testing.assert_array_equal(result.data[good], truth[good])


@pytest.mark.parametrize("frame, gain", [("auto", 3), ("planewave", 1), ("curvelet", 2)])
def test_denoising_lowers_the_noise_of_live_traces(frame, gain, rng):
    truth = waves(TRACES)
    noisy = truth + 0.1 * rng.normal(size=truth.shape)
    assert snr(truth, interpolate(noisy, denoise=True, frame=frame).data) > snr(truth, noisy) + gain


def test_patches_blend_and_do_not_depend_on_the_threads():
    truth, live = shot_gather((64, 128), 3), keep(64)
    one, two = (interpolate(truth, live, patch=(40, 96), workers=workers).data for workers in (1, 2))
    assert score(truth, one, live) > 18
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("live", [np.tile(keep(40), (40, 1)), np.tile(keep(40), (40, 1)).T, keep((40, 40))])
def test_frequency_slice_is_filled_by_the_frames(live):
    truth = np.exp(0.2j * np.indices((40, 40)).sum(0))
    result = interpolate(truth, live)
    assert score(truth, result.data, live) > 8
    assert result.trace_snr.shape == live.shape


def test_own_frame_is_used():
    truth, live = shot_gather((48, 64), 2), keep(48)
    result = interpolate(truth, live, frame=Curvelet(truth.shape))
    assert result.choices == {"custom": 1.0}
    assert score(truth, result.data, live) > 5


@pytest.mark.parametrize("shape", [(1, 20, 40), (20, 1, 40), (2, 12, 40), (20, 9), (20, 3)])
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_thin_data_of_any_size_is_filled(shape, scale):
    truth = np.broadcast_to(scale * np.cos(np.arange(shape[-1])), shape).astype(np.float32)
    live = np.arange(np.prod(shape[:-1])).reshape(shape[:-1]) != 7
    result = interpolate(truth, live)
    np.testing.assert_allclose(result.data / scale, truth / scale, atol=0.02)
    assert result.validation_snr > 20


@pytest.mark.parametrize(
    "make, live, frame, message",
    [
        (lambda rng: rng.normal(size=(49, 64)), PATTERNS["random"], "planewave", "do not trust"),
        (lambda rng: waves(TRACES, dip=0.2), PATTERNS["every other"], "linear", "decimated"),
        (lambda rng: waves(TRACES, dip=0.2), TRACES < 40, "auto", "extrapolated"),
        (lambda rng: waves(TRACES[:13]), TRACES[:13] % 2 == 0, "auto", "only 7 traces are live"),
    ],
)
def test_doubtful_result_warns(make, live, frame, message, rng):
    with pytest.warns(InterpolationWarning, match=message):
        interpolate(make(rng), live, frame=frame)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"positions": np.arange(5)}, "positions must have 49"),
        ({"positions": np.ones(49)}, "all the same"),
        ({"positions": np.full(49, np.nan)}, "positions holds NaN"),
        ({"live": TRACES < 3}, "at least 4"),
        ({"data": waves(TRACES) * 1j, "frame": "planewave"}, "real traces"),
    ],
)
def test_bad_input_names_its_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        interpolate(**{"data": waves(TRACES), "live": PATTERNS["random"]} | arguments)
