"""Each header that changes what a trace means is honoured, and those of new traces agree with the new file."""

import errno

import numpy as np
import pytest
import segyio

from proxqn.seismic import snr, units
from proxqn.seismic.files.traces import TraceFile
from tests.support.seismic import segy_bytes, trace_bytes, waves

X = np.arange(24)
LINEAR = ("--frame", "linear")
SHAPE = np.sin(np.arange(1, 17))


def ramp(x):
    """Return traces that linear filling gets right only if it has their true positions."""
    return np.outer(100.0 + x, SHAPE)


def without(data, dead):
    return data * ~np.isin(np.arange(len(data)), dead)[:, None]


@pytest.mark.parametrize("dead_code", [None, 0, 2])
@pytest.mark.parametrize("in_turn", [True, False])
def test_components_are_filled_apart_and_keep_their_codes(in_turn, dead_code, command):
    station, sensor = (index.ravel(order="C" if in_turn else "F") for index in np.indices((12, 4)))
    truth, dead = ramp(station * (1 + 3 * sensor)), np.flatnonzero((station == 3 + sensor) | (station == 9))
    given = np.where(np.isin(np.arange(48), dead) & (dead_code is not None), dead_code or 0, 11 + sensor)
    out = command(without(truth, dead), {9: 1, 13: np.arange(48) + 1, 29: given, 37: 50 + 25 * station}, *LINEAR)
    np.testing.assert_allclose(out.samples, truth, atol=1e-3)
    np.testing.assert_array_equal(out.headers[29], 11 + sensor)


def test_wiped_traces_find_their_component(command):
    station, sensor = (index.ravel() for index in np.indices((12, 2)))
    truth, is_kept = ramp(station * (1 + 3 * sensor)), ~np.isin(X, [6, 14])
    out = command(truth * is_kept[:, None], {29: (11 + sensor) * is_kept, 37: (50 + 25 * station) * is_kept}, *LINEAR)
    np.testing.assert_allclose(out.samples, truth, atol=1e-3)


def test_new_stations_hold_their_components_in_turn(command):
    shot, station, sensor = (index.ravel() for index in np.indices((2, 8, 3)))
    headers = {9: shot + 1, 13: 3 * station + sensor + 1, 29: 12 + sensor, 37: 20 + 20 * station}
    out = command(ramp(2 * station + 50 * sensor), headers, *LINEAR, "--upsample", "2")
    shot, station, sensor = (index.ravel() for index in np.indices((2, 15, 3)))
    np.testing.assert_allclose(out.samples, ramp(station + 50 * sensor), atol=1e-3)
    for byte, expected in {9: shot + 1, 13: 3 * station + sensor + 1, 29: 12 + sensor, 37: 20 + 10 * station}.items():
        np.testing.assert_array_equal(out.headers[byte], expected)


@pytest.mark.parametrize("code", [-1, 4, 10, 18, 21, 22, 24])
def test_auxiliary_traces_are_left_alone(code, command):
    data = np.vstack([0 * SHAPE, 1e4 * SHAPE**2, without(ramp(X), [1])])
    out = command(data, {29: [code] * 2 + [1] * 12 + [16_385] * 12}, *LINEAR)
    np.testing.assert_allclose(out.samples, np.vstack([data[:2], ramp(X)]), atol=1e-3)
    assert out.headers[29][:2].tolist() == [code] * 2


def test_weighting_and_transduction_are_undone(command, rng):
    power, constant = rng.integers(0, 6, 24), rng.choice([-8, -3, 1, 2, 5], 24)
    stored = ramp(X) * (2.0**power / constant)[:, None]
    command.source.write_bytes(segy_bytes(without(stored, [5, 6]), {169: power, 205: constant}, {3501: ("u1", 1)}))
    command.interpolate(*LINEAR)
    with segyio.open(command.target, ignore_geometry=True) as out:
        np.testing.assert_allclose(out.trace.raw[:], stored, rtol=1e-4)


@pytest.mark.parametrize(
    "null, flags", [(1e33, ()), (-999.25, ()), (7.5, ("--null", "7.5")), (-1e15, ("--null", "-1e15"))]
)
def test_null_values_are_missing_samples(null, flags, command):
    truth = waves(X)
    data = truth.copy()
    data[9:12], data[12], data[17, 30:45] = null, 0, null
    out = command(data, {21: X + 1}, *flags)
    assert snr(truth, out.samples) > 15
    assert ("null value" in out.printed) == (not flags)


def test_constant_traces_are_dead(command):
    data = ramp(X)
    data[5:10] = 42
    np.testing.assert_allclose(command(data, {}, *LINEAR).samples, ramp(X), atol=1e-3)


def test_trace_of_zeros_stays_dead(command):
    data = without(np.outer((-1.0) ** (X > 9), SHAPE), [10])
    out = command(data, {29: 1 + (X == 10)}, *LINEAR)
    assert out.headers[29][10] == 2
    assert "left 1 trace dead" in out.printed
    assert "filled 1" not in out.printed


@pytest.mark.parametrize(
    "unit, scalar, old, new",
    [
        (4, 1, [-30104, -30102, -30100, -30058, -30056], [-30103, -30101, -30059, -30057]),
        (4, 1, [5_990, 6_010, 6_030, 6_050, 6_070], [6_000, 6_020, 6_040, 6_060]),  # mislabelled
        (3, -10, [1796, 1798, -1800, -1798, -1796], [1797, 1799, -1799, -1797]),
    ],
)
def test_new_coordinates_are_in_the_unit_of_the_file(unit, scalar, old, new, command):
    out = command(ramp(X[:5]), {21: X[:5] + 1, 71: scalar, 73: old, 89: unit}, *LINEAR, "--upsample", "2")
    assert out.headers[73][::2].tolist() == old
    assert out.headers[73][1::2].tolist() == new


def test_long_fields_override_and_follow(command):
    x = np.cumsum(np.tile([0.3, 0.17, 0.41], 8))
    raw = bytearray(segy_bytes(without(ramp(x), [4]), {109: 0}, {3501: ("u1", 2), 3507: ("u4", 1)}, further=1))

    def long_field(data, byte, kind):
        return np.ndarray((len(data) - 3600) // 544, kind, data, 3600 + 240 + byte - 1, (544,))

    long_field(raw, 233, "S8")[:] = b"SEG00001"
    long_field(raw, 129, ">f8")[:] = x
    long_field(raw, 9, ">i8")[:] = 2**40 + X
    command.source.write_bytes(raw)
    command.interpolate(*LINEAR, "--upsample", "2")
    out, denser = command.target.read_bytes(), np.interp(np.arange(47) / 2, X, x)
    np.testing.assert_allclose(long_field(out, 129, ">f8"), denser)
    np.testing.assert_array_equal(long_field(out, 9, ">i8"), 2**40 + np.arange(47))
    np.testing.assert_allclose(long_field(out, 241, ">f4"), ramp(denser)[:, 0], rtol=1e-5)


def test_long_interval_gives_the_delays(command):
    truth = waves(0.3 * X, 128)
    truth[12:] = np.roll(truth[12:], -16, axis=1)
    binary = {3217: ("u2", 0), 3273: ("f8", 62.5), 3501: ("u1", 2)}
    command.source.write_bytes(segy_bytes(without(truth, [11]), {109: X // 12, 117: 0}, binary))
    command.interpolate()
    with segyio.open(command.target, ignore_geometry=True) as out:
        assert snr(truth[11], out.trace[11]) > 25


@pytest.mark.parametrize(
    "headers, binary, words",
    [
        ({117: 2000 + 2000 * (X > 9)}, {}, "bytes 117-118"),
        ({89: 1 + (X > 9), 81: X}, {}, "bytes 89-90"),
        ({}, {3297: ("u4", 0x02010403)}, "swapped in pairs"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(headers, binary, words, command):
    command.source.write_bytes(segy_bytes(ramp(X), headers, binary))
    assert words in command.interpolate(status=1)


@pytest.mark.parametrize("degrees, bins", [(0, (25, 25)), (33, (12.5, 50)), (135, (25, 12.5)), (89, (18.75, 25))])
def test_cube_is_fitted_to_its_coordinates(degrees, bins, command, rng):
    i, j = (index.ravel() for index in np.indices((11, 150)))
    kept = np.flatnonzero((rng.random(i.size) < 0.9) & (i + j > 3))
    i, j = i[kept], j[kept]
    points = 5e5 + 6e6j + (bins[0] * i + 1j * bins[1] * j) * np.exp(1j * np.radians(degrees))
    command.source.write_bytes(segy_bytes(ramp(i), {21: kept + 1, 181: points.real, 185: points.imag}))
    printed = command.run("info", command.source)
    assert "cube of 11 × 150 bins" in printed or "cube of 150 × 11 bins" in printed
    assert f"absent: {1650 - kept.size} traces" in printed


def test_cube_without_line_numbers_is_filled_and_grown_as_a_cube(command):
    i, j = (index.ravel() for index in np.indices((6, 7)))
    points = (1000 + 1000j) + (40 * i + 40j * j) * (0.8 + 0.6j)
    headers = {21: np.arange(42) + 1, 181: points.real, 185: points.imag}
    out = command(without(ramp(9 * i + j), [13, 14]), headers, *LINEAR, "--upsample", "2")
    i, j = (index.ravel() / 2 for index in np.indices((11, 13)))
    np.testing.assert_allclose(out.headers[181], ((1000 + 1000j) + (40 * i + 40j * j) * (0.8 + 0.6j)).real)
    np.testing.assert_allclose(out.samples, ramp(9 * i + j), rtol=0.02)


def test_crooked_line_is_placed_by_its_coordinates(command):
    steps = np.tile([30, 10, 50], 8)
    points = np.cumsum(steps * np.exp(1j * np.sin(X / 3)))
    headers = {21: X + 1, 71: -100, 181: 100 * points.real, 185: 100 * points.imag}
    out = command(without(ramp(np.cumsum(steps)), [4, 11]), headers, *LINEAR)
    np.testing.assert_allclose(out.samples, ramp(np.cumsum(steps)), rtol=1e-3)


@pytest.mark.parametrize("has_coordinates", [True, False])
def test_line_beside_the_source_has_no_gap(has_coordinates, command):
    x = 26 * (X - 10.3)
    headers = {9: 1, 13: X + 1, 37: np.sign(x) * np.hypot(x, 350)} | ({81: x, 85: 350} if has_coordinates else {})
    out = command(without(ramp(X), [10]), headers, *LINEAR, "--upsample", "2")
    np.testing.assert_allclose(abs(out.headers[37]), np.hypot(26 * (np.arange(47) / 2 - 10.3), 350), atol=1.5)
    np.testing.assert_allclose(out.samples, ramp(np.arange(47) / 2), rtol=1e-3)


def line_of_shots(shot, channel):
    return {9: 101 + shot, 13: channel + 1, 37: 50 + 25 * channel, 73: 25 * shot, 81: 25 * (shot + channel) + 50}


@pytest.mark.parametrize("has_cdp", [True, False])
def test_absent_shot_is_reported_and_inserted_in_order(has_cdp, command):
    shot, channel = (index.ravel() for index in np.indices((12, 6)))
    kept = (shot != 4) & ((shot != 8) | (channel != 2))
    everything = line_of_shots(shot, channel) | ({21: 2 * shot + channel + 1} if has_cdp else {})
    given = ramp(shot)[kept], {byte: values[kept] for byte, values in everything.items()}
    assert "1 shot absent from IN, the first after FieldRecord 104; --key offset --insert" in command(*given).printed
    out = command(*given, *LINEAR, "--key", "offset", "--insert")
    np.testing.assert_allclose(out.samples, ramp(shot), atol=1e-3)
    for byte, expected in everything.items():
        np.testing.assert_array_equal(out.headers[byte], expected)


def test_dead_shot_gets_the_hint_that_fills_it(command):
    shot, channel = (index.ravel() for index in np.indices((8, 6)))
    given = ramp(shot) * (shot != 4)[:, None], line_of_shots(shot, channel)
    assert "FieldRecord 105: only 0 traces are live, so it is passed through; --key offset" in command(*given).printed
    np.testing.assert_allclose(command(*given, *LINEAR, "--key", "offset").samples, ramp(shot), atol=1e-3)


def test_irregular_offsets_are_no_spread_with_holes(command, rng):
    bins = np.repeat(np.arange(100), rng.integers(1, 7, 100))
    headers = {189: bins // 10, 193: bins % 10, 37: rng.integers(100, 900, bins.size)}
    assert len(command(ramp(bins), headers, *LINEAR, "--insert").samples) == bins.size


def test_stated_counts_follow(command):
    shot, cable, channel = (index.ravel() for index in np.indices((3, 2, 8)))
    headers = {9: shot + 1, 13: 8 * cable + channel + 1, 37: 50 + 20 * channel, 61: 2 * channel}
    binary = {3213: ("u2", 16), 3261: ("u4", 16), 3501: ("u1", 2), 3513: ("u8", 48)}
    command.source.write_bytes(segy_bytes(ramp(channel), headers, binary))
    command.interpolate(*LINEAR, "--upsample", "2")
    with segyio.open(command.target, ignore_geometry=True) as out:
        assert (out.bin[3213], out.bin[3261], out.tracecount) == (30, 30, 90)
        np.testing.assert_array_equal(out.attributes(61)[:], np.tile(np.arange(15), 6))


def test_su_spacing_and_count_follow(command, tmp_path):
    spacing, first = np.array([50, 100], "f4").view("i4")
    (tmp_path / "in.su").write_bytes(trace_bytes(ramp(X), {37: 100 + 50 * X, 189: spacing, 193: first, 205: 24}))
    command.run("interpolate", tmp_path / "in.su", tmp_path / "out.su", *LINEAR, "--upsample", "2")
    with segyio.su.open(tmp_path / "out.su", ignore_geometry=True) as out:
        stated = [out.attributes(byte)[:].astype("i4") for byte in (189, 193, 205)]
    assert (set(stated[0].view("f4")), set(stated[1].view("f4")), set(stated[2])) == ({25}, {100}, {47})


def test_full_disk_names_the_file(command, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(TraceFile, "copy_to", fail)
    command.source.write_bytes(segy_bytes(ramp(X)))
    assert f"could not write {command.target}: No space left" in command.interpolate(status=1)
    assert list(command.source.parent.iterdir()) == [command.source]


def test_angles_become_true_lengths_at_a_high_latitude():
    """At 60° north, two seconds of longitude are as long as one of latitude."""
    headers = {71: np.zeros(3, int), 89: np.full(3, 2), 181: np.array([0, 2, 0]), 185: 216_000 + np.array([0, 0, 1])}
    corner, east, north = units.points(headers, 181)
    assert (east - corner, north - corner) == pytest.approx((30.9, 30.9j), rel=1e-2)
