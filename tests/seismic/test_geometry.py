import re

import numpy as np
import pytest

from proxqn.seismic import snr
from tests.support.seismic import segy_bytes, waves

X = np.arange(24)
GATHER, CHANNEL = (index.ravel() for index in np.indices((3, 24)))
INLINE, CROSSLINE = (index.ravel() for index in np.indices((9, 12)))
SPLIT = np.r_[-14:-2, 3:15]
UNEVEN = np.cumsum(np.tile([3, 1, 5], 8))
ORDER = np.r_[0, np.random.default_rng(0).permutation(22) + 1, 23]
THERE_AND_BACK = np.where(GATHER == 1, 23 - CHANNEL, CHANNEL)
LINEAR = ("--frame", "linear")


def info(command, count, headers, *flags, status=0):
    command.source.write_bytes(segy_bytes(np.ones((count, 10)), headers))
    return command.run("info", command.source, *flags, status=status)


def error_of_linear_filling(command, x, headers, dead, *flags):
    """Traces that are linear in x come out exact only if they are placed at x, in the right gather."""
    truth = np.outer(100.0 + x, np.sin(np.arange(1, 17)))
    gapped = truth * ~np.isin(np.arange(len(x)), dead)[:, None]
    return abs(command(gapped, headers, *LINEAR, *flags).samples - truth).max()


@pytest.mark.parametrize(
    "x, headers, dead, flags",
    [
        (UNEVEN, {37: UNEVEN}, [4, 11], ()),
        (UNEVEN[ORDER], {37: UNEVEN[ORDER], 21: 5}, [4, 11], ()),
        (UNEVEN[ORDER], {13: UNEVEN[ORDER]}, [4, 11], ()),
        (UNEVEN, {37: X, 81: UNEVEN}, [4, 11], ("--position", "gx")),
        (UNEVEN, {81: UNEVEN * (1 + 9 * (X % 2)), 71: -10 * (X % 2)}, [4, 11], ("--position", "GroupX")),
        (SPLIT, {37: 25 * SPLIT, 13: X}, [11], ()),
        (SPLIT, {37: 25 * abs(SPLIT), 13: X}, [5, 11], ()),
        (UNEVEN, {9: X + 1, 21: UNEVEN}, [4, 11], ()),
        (UNEVEN[ORDER], {9: X + 1, 21: 7, 37: UNEVEN[ORDER]}, [4, 11], ()),
        (X, {37: (100 + 25 * X) * (X != 9), 13: (X + 1) * (X != 9), 9: 3 * (X != 9)}, [9], ()),
        (GATHER * 30 + CHANNEL, {9: GATHER, 37: CHANNEL}, [25], ()),
        (GATHER * 30 + UNEVEN[CHANNEL], {9: np.arange(72), 21: GATHER, 37: UNEVEN[CHANNEL]}, [25], ()),
        (
            GATHER * 30 + UNEVEN[CHANNEL],
            {197: GATHER % 2, 17: GATHER // 2, 37: UNEVEN[CHANNEL]},
            [25],
            ("--key", "197,ep"),
        ),
    ],
    ids=[
        "uneven offsets",
        "shuffled",
        "by channel",
        "other position",
        "scaled position",
        "split spread",
        "unsigned split spread",
        "stack",
        "one midpoint",
        "wiped header",
        "shots",
        "midpoints",
        "two keys",
    ],
)
def test_gather_is_placed_by_its_headers(x, headers, dead, flags, command):
    assert error_of_linear_filling(command, x, headers, dead, *flags) < 1e-3


@pytest.mark.parametrize(
    "headers, flags",
    [
        ({189: 100 + 4 * INLINE, 193: 50 - 2 * CROSSLINE}, ()),
        ({9: INLINE, 21: CROSSLINE}, ()),
        ({197: INLINE, 17: CROSSLINE}, ("--iline", "197", "--xline", "ep")),
        ({5: INLINE, 21: CROSSLINE, 37: INLINE}, ("--key", "5,21")),
    ],
)
def test_cube_with_an_outline_and_absent_lines_is_placed_by_line_numbers(headers, flags, command, rng):
    present = rng.permutation(np.flatnonzero((INLINE + CROSSLINE > 1) & (INLINE != 5) & (INLINE != 6)))
    dead = np.flatnonzero(INLINE[present] == 4)
    headers = {byte: values[present] for byte, values in headers.items()}
    assert error_of_linear_filling(command, (3 * INLINE + CROSSLINE)[present], headers, dead, *flags) < 1e-3


@pytest.mark.parametrize(
    "headers",
    [
        {13: np.arange(72), 37: 100 + 25 * CHANNEL},
        {13: np.arange(72), 37: np.hypot(100 + 25 * CHANNEL, 90 * GATHER), 81: 25 * CHANNEL, 85: 90 * GATHER},
        {13: np.arange(72), 37: 100 + 25 * THERE_AND_BACK, 81: 25 * THERE_AND_BACK, 85: 50 * GATHER},
        {189: GATHER // 2, 193: GATHER % 2, 37: 25 * CHANNEL, 9: 0},
    ],
    ids=["cables by offset", "cables by receivers", "cables that run back", "prestack"],
)
def test_end_of_one_gather_takes_nothing_from_the_next(headers, command):
    assert error_of_linear_filling(command, 10 * GATHER, headers, [23, 24, 47, 48]) < 1e-3


def test_key_can_split_a_prestack_cube_into_cubes(command):
    headers = {189: np.repeat(INLINE, 2), 193: np.repeat(CROSSLINE, 2), 37: np.tile([100, 200], 108)}
    assert "prestack cube of 9 inlines" in info(command, 216, headers)
    x = headers[189] + headers[37]
    assert error_of_linear_filling(command, x, headers, [60, 61], "--key", "offset") < 1e-3


@pytest.mark.parametrize(
    "headers, flags, advice",
    [
        ({37: np.random.default_rng(0).permutation(CHANNEL)}, (), "--key"),
        ({189: CHANNEL // 6, 193: CHANNEL % 6}, (), "--position"),
        ({189: CHANNEL + 10**6 * (CHANNEL == 3), 193: GATHER}, (), "--iline"),
        ({37: CHANNEL}, ("--position", "cdp"), "the same on all"),
        ({}, ("--iline", "9", "--xline", "21"), "the same on all"),
        ({}, ("--key", "fldr,nonsense"), "--key nonsense is not a trace header"),
    ],
)
def test_ambiguous_headers_name_the_flag(headers, flags, advice, command):
    assert advice in info(command, 72, headers, *flags, status=1)


def test_info_lists_dead_absent_and_auxiliary_traces_and_writes_nothing(command):
    channels = np.delete(X, [9, 10, 17])
    printed = info(command, 22, {37: np.r_[0, 12.5 * channels], 29: [6, 1, 2, 3, 1, 2] + [1] * 16})
    assert re.fullmatch(r"time: about \d+ \w+ to fill 3 traces on \d+ threads?", printed.splitlines()[-1])
    assert printed.splitlines()[:-1] == [
        "format: SEG-Y revision 0, big-endian, 22 traces of 10 ieee samples",
        "geometry: 1 gather of 21 traces, placed by offset",
        "dead: 3 traces (2-3,5)",
        "absent: 3 traces",
        "auxiliary: 1 trace (0)",
    ]
    assert list(command.source.parent.iterdir()) == [command.source]


@pytest.mark.parametrize("headers", [{37: 25 * SPLIT}, {37: 25 * abs(SPLIT), 13: X + 1}, {37: 10 * UNEVEN**1.1}])
def test_gaps_by_design_are_not_absent_traces(headers, command):
    assert "absent: 0 traces" in info(command, 24, headers)


@pytest.mark.parametrize(
    "name, words",
    [
        ("f3-withdead.sgy", ["cube of 23 inlines (111 to 133) × 18 crosslines (875 to 892)", "absent: 175"]),
        ("cdp700.su", ["1 gather of 24 traces, placed by offset", "absent: 0"]),
        ("small-ps.sgy", ["prestack cube of 4 inlines (1 to 4) × 3 crosslines (1 to 3): 12 gathers of 2"]),
        ("viking_small.segy", ["4 gathers of 120 traces by FieldRecord, placed by offset"]),
        ("stanzas-unknown-count.sgy", ["6 traces of 4", "3 inlines"]),
        ("trace-header-extension1.sgy", ["6 traces of 4", "3 inlines"]),
    ],
)
def test_public_files_have_their_true_geometry(name, words, data, command):
    printed = command.run("info", data / "segy" / name)
    assert all(word in printed for word in words)


def test_auxiliary_and_dummy_traces_are_never_data(command):
    truth = waves(X)
    data = np.vstack([np.zeros(96), np.full(96, 50), truth])
    data[2], data[12] = 0, -999
    out = command(data, {29: [5, 6, 2] + [1] * 9 + [3] + [1] * 13})
    assert snr(truth[[0, 10]], out.samples[[2, 12]]) > 20
    assert out.headers[29].tolist() == [5, 6] + [1] * 24
    np.testing.assert_array_equal(out.samples[:2], data[:2])


@pytest.mark.parametrize("delay", [20, 7])
def test_delay_time_is_honoured(delay, command):
    late = X >= 12
    truth = waves(0.3 * X, 128)
    shifted = np.fft.irfft(np.fft.rfft(truth) * np.exp(1j * np.pi * delay * np.fft.rfftfreq(128)))
    truth[late] = shifted[late]
    out = command(truth * ~np.isin(X, (11, 12))[:, None], {109: delay * late})
    assert snr(truth[11:13], out.samples[11:13]) > 25


def test_padding_is_filled_only_on_request(command):
    padding = INLINE + CROSSLINE > 14
    data = waves(0.2 * (INLINE + CROSSLINE)) * ~padding[:, None]
    headers = {189: INLINE, 193: CROSSLINE, 29: 1 + padding}
    out = command(data, headers, *LINEAR, "--dead", "107")
    assert f"left {padding.sum() - 1} traces dead outside" in out.printed
    assert np.flatnonzero(out.samples.any(axis=1) & padding).tolist() == [107]
    np.testing.assert_array_equal(out.headers[29] == 1, out.samples.any(axis=1))
    assert command(data, headers, *LINEAR, "--extrapolate").samples.any(axis=1).all()


def test_max_gap_counts_absent_traces_too(command):
    x = np.delete(X, [16, 17])
    dead = np.isin(x, [3, 4, 8, 9, 10, 15])
    out = command(waves(x) * ~dead[:, None], {37: 25 * x}, *LINEAR, "--max-gap", "2")
    assert x[~out.samples.any(axis=1)].tolist() == [8, 9, 10, 15]
    assert "left 4 traces" in out.printed
