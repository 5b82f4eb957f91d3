"""Arrays with three and four trace axes, and traces at scattered points."""

import numpy as np
import pytest
import scipy.io

from proxqn.seismic import InterpolationWarning, interpolate, regularise, snr
from tests.support.prestack import recorded
from tests.support.seismic import keep, score, waves

AXES = [25.0 * np.arange(-4, 4), 25.0 * np.arange(-3, 4), 150.0 * np.arange(-2, 3), 150.0 * np.arange(-1.5, 2)]
GRID = np.stack(np.meshgrid(*AXES, indexing="ij"), axis=-1)


def at(points):
    full = np.concatenate([points, np.zeros((*points.shape[:-1], 4 - points.shape[-1]))], axis=-1)
    return recorded(full[..., 0] + 1j * full[..., 1], full[..., 2] + 1j * full[..., 3])


def test_live_bins_follow_the_order_of_the_axes_as_given():
    points = np.arange(12.0)
    result = regularise(waves(points), points, np.arange(14.0)[::-1], effort="quick")
    assert result.live.tolist() == [False] * 2 + [True] * 12


@pytest.mark.parametrize("effort, least", [("quick", 25), ("normal", 35)])
@pytest.mark.parametrize("axes", [3, 4])
def test_more_axes_are_filled(axes, effort, least):
    truth = at(GRID if axes == 4 else GRID[:, :, :, 0])
    live = keep(truth.shape[:-1], 0.25)
    result = interpolate(truth, live, effort=effort)
    assert score(truth, result.data, live) > max(least, result.validation_snr - 3)
    np.testing.assert_array_equal(result.data[live], truth[live])
    np.testing.assert_array_equal(np.isnan(result.trace_snr), live)


def plane(side, slownesses, time):
    arrivals = time + (np.moveaxis(np.indices((side,) * 3), 0, -1) - (side - 1) / 2) @ slownesses
    phases = ((np.arange(64) - arrivals[..., None]) / 2.6) ** 2
    return (1 - 2 * phases) * np.exp(-phases)


def test_weak_steep_event_is_found_among_few_traces(rng):
    truth = plane(10, (0.5, 0.5, 1), 24) + 0.5 * plane(10, (0.5, 0.5, -2.8), 40)
    live = rng.random(truth.shape[:-1]) < 0.1
    assert score(truth, interpolate(truth + 0.05 * truth.std() * rng.normal(size=truth.shape), live).data, live) > 30


@pytest.mark.parametrize("effort", ["normal", "thorough"])
def test_exact_plane_does_not_overflow_the_learning(effort, rng):
    truth = plane(8, (0, 0, 0), 32)
    live = rng.random(truth.shape[:-1]) < 0.5
    assert score(truth, interpolate(truth, live, frame="planewave", effort=effort).data, live) > 45


@pytest.mark.filterwarnings("ignore::proxqn.seismic.InterpolationWarning")
def test_poor_bins_borrow_from_all_four_directions(rng):
    truth, live = at(GRID), keep(GRID.shape[:-1], 0.15)
    noisy = truth + 0.1 * truth.std() * rng.normal(size=truth.shape)
    alone = np.zeros_like(truth)
    for cube in np.ndindex(live.shape[2:]):
        if live[:, :, *cube].sum() >= 4:
            alone[:, :, *cube] = interpolate(noisy[:, :, *cube], live[:, :, *cube], effort="quick").data
    is_scored = ~live & alone.any(axis=-1)
    assert snr(truth[is_scored], interpolate(noisy, live).data[is_scored]) > snr(truth[is_scored], alone[is_scored]) + 6


@pytest.mark.slow
@pytest.mark.parametrize("noise, least", [(0, 45), (0.3, 27)])
def test_public_volume_reaches_its_snr(noise, least, data, rng):
    truth = np.moveaxis(scipy.io.loadmat(data / "yc_synth5d.mat")["data5d"], 0, -1)
    live = keep(truth.shape[:-1], 0.15)
    assert (
        score(truth, interpolate(truth + noise * truth.std() * rng.normal(size=truth.shape), live).data, live) > least
    )


@pytest.mark.filterwarnings("ignore:only 8 traces")
@pytest.mark.parametrize("axes, count", [(1, 14), (2, 60), (3, 120), (4, 300)])
def test_grid_is_predicted_from_the_true_positions(axes, count, rng):
    grid = GRID[(slice(None),) * axes + (0,) * (4 - axes)][..., :axes]
    steps = np.array([25, 25, 150, 150])[:axes]
    points = rng.permutation(np.tile(grid.reshape(-1, axes), (2, 1)))[:count] + steps * rng.uniform(
        -0.5, 0.5, (count, axes)
    )
    traces, given = at(points), points.copy()
    result = regularise(traces, points, AXES[:axes])
    on_centres = regularise(traces, snapped(points), AXES[:axes])
    assert snr(at(grid), result.data) > max(snr(at(grid), on_centres.data) + 6, result.validation_snr - 3, 28)
    np.testing.assert_array_equal(traces, at(given))
    np.testing.assert_array_equal(points, given)


def snapped(points):
    return np.column_stack(
        [axis[abs(axis - column[:, None]).argmin(1)] for axis, column in zip(AXES, points.T, strict=False)]
    )


@pytest.mark.parametrize("fold, least", [(4, 17), (40, 23)])
def test_traces_that_share_a_bin_average_their_noise(fold, least, rng):
    x = rng.uniform(-0.5, 19.5, 20 * fold)
    noisy = waves(x) + 0.3 * waves(x).std() * rng.normal(size=(x.size, 96))
    assert snr(waves(np.arange(20)), regularise(noisy, x, np.arange(20)).data) > least


def test_trace_on_a_grid_point_is_kept_and_axes_may_be_uneven_and_descend():
    axis = np.cumsum(1 + np.arange(24) % 3 / 2)[::-1]
    points = np.r_[axis[::2], axis[1::2] + 0.3, 500]
    result = regularise(waves(points).astype("f4"), points, [axis])
    np.testing.assert_array_equal(result.data[::2], waves(axis[::2]).astype("f4"))
    assert np.isnan(result.trace_snr[::2]).all()
    assert result.live.all()
    assert snr(waves(axis[1::2]), result.data[1::2]) > 30


def test_axis_of_one_line_still_counts(rng):
    points = rng.uniform([0, -1], [15, 1], (80, 2))
    assert snr(waves(np.arange(16)), regularise(waves(points.sum(1)), points, [np.arange(16), [0]]).data[:, 0]) > 25


@pytest.mark.parametrize("damage, message", [(np.nan, "too many NaN: trace 7"), (50, "noise than .* trace 7")])
def test_damaged_trace_is_named_and_not_used(damage, message, rng):
    x = rng.uniform(0, 19, 40)
    traces = waves(x)
    traces[7, 10:] = damage * rng.normal(size=86)
    traces[8, 3], traces[9] = np.nan, 0
    with pytest.warns(InterpolationWarning, match=message):
        assert snr(waves(np.arange(20)), regularise(traces, x, [np.arange(20)]).data) > 25


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"traces": np.ones((30, 4))}, "at least 8 samples"),
        ({"traces": np.ones((30, 16), complex)}, "must be real"),
        ({"points": np.ones((29, 1))}, r"points must be \(30, k\)"),
        ({"points": np.ones((30, 5))}, "one to four"),
        ({"points": np.full(30, np.nan)}, "points holds NaN"),
        ({"points": 1000 + np.arange(30)}, "same units"),
        ({"axes": [np.arange(9)] * 2}, "axes must be 1 arrays"),
        ({"axes": [[0, 1, 1, 2, 3]]}, "twice"),
        ({"axes": [np.arange(0, 30, 1e-3)]}, "coarser axes"),
        ({"effort": "fast"}, "effort must be"),
    ],
)
def test_bad_input_names_its_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        regularise(**{"traces": waves(np.arange(30)), "points": np.arange(30), "axes": [np.arange(30)]} | arguments)


@pytest.mark.parametrize(
    "shape, options, message",
    [
        ((2,) * 5, {}, "one to four"),
        ((4,) * 3, {"frame": "fk"}, "two trace axes"),
        ((4,) * 3, {"positions": []}, "3 arrays"),
    ],
)
def test_what_more_axes_cannot_do_is_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        interpolate(np.ones((*shape, 16)), keep(shape), **options)
