import csv
import tracemalloc

import numpy as np
import pytest
import segyio

from proxqn.seismic import snr
from tests.support.seismic import segy_bytes, waves

LINEAR = ("--frame", "linear")


def shots(shot, channel):
    """Return the headers of shots whose receivers are 50 m apart, with coordinates in centimetres."""
    return {
        1: np.arange(shot.size) + 1,
        9: shot + 7,
        13: channel + 1,
        37: -900 + 50 * channel,
        71: -100,
        73: 100 * (5000 + 50 * shot),
        81: 100 * (4100 + 50 * (shot + channel)),
    }


def assert_headers(found, expected):
    for byte, values in expected.items():
        np.testing.assert_array_equal(found[byte], np.broadcast_to(values, found[byte].shape), f"byte {byte}")


@pytest.mark.parametrize("backwards", [False, True])
def test_insert_gives_back_the_whole_gathers(backwards, command):
    shot, channel = (index.ravel() for index in np.indices((2, 18)))
    channel = 17 - channel if backwards else channel
    truth, present = waves(channel + 3 * shot).astype("f4"), ~np.isin(channel + 18 * shot, [4, 5, 29])
    headers = shots(shot[present], channel[present])
    assert "3 traces absent from IN; --insert" in command(truth[present], headers).printed
    out = command(truth[present], headers, "--insert")
    assert_headers(out.headers, shots(shot, channel) | {29: 1})
    assert out.samples[present].tobytes() == truth[present].tobytes()
    assert snr(truth[~present], out.samples[~present]) > 25


def test_insert_renumbers_channels_that_were_counted_across_the_gap(command):
    x = np.delete(np.arange(16), [6, 7])
    out = command(waves(x), {13: np.arange(14) + 1, 37: 25 * x}, "--insert", *LINEAR)
    assert_headers(out.headers, {13: np.arange(16) + 1})


def test_upsample_halves_the_spacing_of_gathers(command):
    shot, channel = (index.ravel() for index in np.indices((2, 18)))
    command.source.write_bytes(segy_bytes(waves(channel, dip=3), shots(shot, channel), {3213: ("u2", 18)}))
    command.interpolate("--upsample", "2")
    shot, channel = (index.ravel() for index in np.indices((2, 35)))
    with segyio.open(command.target, ignore_geometry=True) as file:
        expected = shots(shot, channel / 2) | {13: channel + 1}
        assert_headers({byte: file.attributes(byte)[:] for byte in expected}, expected)
        assert file.bin[3213] == 35
        assert snr(waves(channel / 2, dip=3), file.trace.raw[:]) > 25


@pytest.mark.parametrize("step, factor, lines", [(1, 1, 1), (1, 2, 1), (4, 2, 2)])
@pytest.mark.parametrize("by_crossline", [False, True])
def test_grown_cube_opens_with_its_geometry(step, factor, lines, by_crossline, command):
    def coordinates(i, j):
        return {181: 6_000_000 + 200 * i + 150 * j, 185: 500_000 - 150 * i + 200 * j, 71: -10}

    i, j = (index.ravel("F" if by_crossline else "C") for index in np.indices((7, 8)))
    present = (i + j > 2) & (i != 4)
    i, j = i[present], j[present]
    headers = {189: 10 + step * i, 193: 20 + step * j} | coordinates(i, j)
    command(waves(i + j, 64), headers, "--insert", "--upsample", factor)
    with segyio.open(command.target) as file:
        assert file.sorting == (1 if by_crossline else 2)
        assert file.ilines.tolist() == [10 + lines * k for k in range(6 * factor + 1)]
        i, j = ((file.attributes(byte)[:] - first) / (lines * factor) for byte, first in ((189, 10), (193, 20)))
        assert_headers({byte: file.attributes(byte)[:] for byte in (71, 181, 185)}, coordinates(i, j))
        live, samples = file.attributes(29)[:] == 1, file.trace.raw[:]
    assert live[i + j > 3].all()
    assert not live[i + j < 3].any()
    assert not samples[~live].any()
    assert snr(waves(i + j, 64)[live], samples[live]) > 25


def test_grown_prestack_cube_opens_with_its_offsets(command):
    i, j, k = (np.delete(index.ravel(), [5, 24]) for index in np.indices((2, 3, 12)))
    command(waves(k), {189: i + 1, 193: j + 1, 37: 100 + 50 * k}, "--upsample", "2", *LINEAR)
    with segyio.open(command.target) as file:
        assert file.offsets.tolist() == list(range(100, 651, 25))
        assert file.xlines.tolist() == [1, 2, 3]


def test_offsets_too_coarse_for_new_traces_are_refused(command):
    command.source.write_bytes(segy_bytes(waves(np.arange(12)), {37: np.arange(12)}))
    assert "lower --upsample" in command.interpolate("--upsample", "2", status=1)
    assert not command.target.exists()


def test_insert_completes_the_public_cube(data, command):
    command.run("interpolate", data / "segy/f3-withdead.sgy", command.target, "--insert", *LINEAR)
    with segyio.open(command.target) as ours, segyio.open(data / "segy/f3.sgy") as whole:
        assert ours.bin[3213] == 414
        for byte in (189, 193, 181, 185):
            np.testing.assert_allclose(ours.attributes(byte)[:], whole.attributes(byte)[:], rtol=0, atol=12)


def test_report_lists_the_filled_traces(command, tmp_path, rng):
    shot, channel = (index.ravel() for index in np.indices((2, 18)))
    truth = waves(channel) + 0.03 * rng.normal(size=(36, 96))
    flags = "--dead", "3,25", "--report", tmp_path / "qc.csv", "--plot", tmp_path / "qc.png"
    out = command(truth, shots(shot, channel), *flags)
    with (tmp_path / "qc.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert [row[:3] for row in rows] == [["3", "FieldRecord 7", "-750"], ["25", "FieldRecord 8", "-550"]]
    assert [float(row[3]) for row in rows] == pytest.approx([snr(truth[i], out.samples[i]) for i in (3, 25)], abs=3)
    assert (tmp_path / "qc.png").exists()


def test_test_fraction_scores_hidden_traces_and_keeps_them(command):
    out = command(waves(np.arange(30)), {}, "--test-fraction", "0.3")
    assert float(out.printed.split()[-2]) > 25
    assert command.target.read_bytes() == command.source.read_bytes()


def test_nan_samples_are_filled_and_the_rest_is_kept(command):
    truth = waves(np.arange(20)).astype("f4")
    holes = np.zeros(truth.shape, bool)
    holes[8, 25:32] = True
    out = command(np.where(holes, np.nan, truth), {})
    assert out.samples[~holes].tobytes() == truth[~holes].tobytes()
    assert snr(truth[holes], out.samples[holes]) > 25


def test_patches_of_a_cube_bridge_a_hole_wider_than_their_margin(command):
    i, j = (index.ravel() for index in np.indices((80, 76)))
    truth = np.outer(100 + i + 2 * j, np.sin(np.arange(1, 9)))
    dead = (abs(i - 40) < 22) & (abs(j - 38) < 25)
    np.testing.assert_allclose(command(truth * ~dead[:, None], {189: i, 193: j}, *LINEAR).samples, truth, atol=1e-3)


def test_memory_does_not_grow_with_the_cube(command):
    peaks = []
    for inlines in (576, 1728):
        i, j = (index.ravel() for index in np.indices((inlines, 12)))
        data = np.tile(np.sin(np.arange(400, dtype="f4")), (i.size, 1))
        command.source.write_bytes(segy_bytes(data, {189: i, 193: j, 29: 1 + (j == 6)}))
        tracemalloc.start()
        assert f"filled {inlines} traces" in command.interpolate(*LINEAR, "--force")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
