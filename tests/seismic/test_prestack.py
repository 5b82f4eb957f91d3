"""``proxqn regularise``, judged through segyio and the coordinates in OUT alone."""

import csv
import io
from contextlib import chdir, redirect_stderr, redirect_stdout

import numpy as np
import pytest
import segyio

from proxqn.cli import main
from proxqn.seismic import pieces, snr
from tests.support.prestack import coordinate_headers, land_spread, recorded, stop_at_third_job
from tests.support.seismic import segy_bytes, trace_bytes

pytestmark = pytest.mark.slow

SOURCES, RECEIVERS = land_spread()
MIDPOINTS, OFFSETS = (SOURCES + RECEIVERS) / 2, RECEIVERS - SOURCES
TRACES = recorded(MIDPOINTS, OFFSETS)
HEADERS = coordinate_headers(SOURCES, RECEIVERS)
GRID = ("--bin", "25,25", "--offset-bin", "150,150")
CORNER = 612_000 + 5_730_000j


@pytest.fixture
def regularise(command):
    def run(*flags, traces=TRACES, headers=HEADERS, status=0):
        command.source.write_bytes(segy_bytes(traces, headers))
        return command.run(
            "regularise", command.source, command.target, "--force", "--effort", "quick", *flags, status=status
        )

    return run


class Survey:
    def __init__(self, path, opener=segyio.open):
        with opener(path) as file:
            self.traces, self.lines = file.trace.raw[:], (file.ilines, file.xlines, file.offsets)
            self.headers = {
                byte: file.attributes(byte)[:] for byte in (29, 37, 71, 73, 77, 81, 85, 109, 169, 181, 185, 189, 193)
            }
        source, receiver, self.centres = (
            (self.headers[byte] + 1j * self.headers[byte + 4]) / -self.headers[71] for byte in (73, 81, 181)
        )
        self.midpoints, self.offsets, self.live = (source + receiver) / 2, receiver - source, self.headers[29] == 1

    def score(self, corner=0, turn=1):
        truth = recorded((self.midpoints - corner) / turn, self.offsets / turn)
        return snr(truth[self.live], self.traces[self.live])


@pytest.fixture(scope="module")
def land(tmp_path_factory):
    """One run with all its outputs: the folder, OUT, and what was printed."""
    folder = tmp_path_factory.mktemp("land")
    (folder / "in.sgy").write_bytes(segy_bytes(TRACES, HEADERS))
    flags = *GRID, "--effort", "quick", "--test-fraction", "0.1", "--report", "r.csv", "--plot", "qc.png"
    with chdir(folder), redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
        assert main(["regularise", "in.sgy", "out.sgy", *flags]) == 0
    return folder, Survey(folder / "out.sgy"), printed.getvalue()


def test_land_survey_becomes_a_regular_prestack_cube(land):
    _, out, _ = land
    assert tuple(map(len, out.lines)) == (14, 14, 16)
    assert out.live.all()
    assert out.score() > 22


def test_midpoints_lie_on_the_centres_of_their_bins(land):
    _, out, _ = land
    lattice = 25 * (out.headers[189] + 1j * out.headers[193])
    assert abs(out.midpoints - out.centres).max() < 0.02
    assert abs(np.diff(out.centres - lattice)).max() < 0.02
    assert abs(out.centres[0] + 162.5 + 162.5j) < 1


def test_offset_runs_from_the_source_to_the_receiver(land):
    np.testing.assert_allclose(land[1].offsets[:2], [-225 - 225j, -225 - 75j], atol=0.02)


def test_offset_field_has_the_length_with_the_sign_of_x(land):
    _, out, _ = land
    np.testing.assert_allclose(out.headers[37], abs(out.offsets) * np.sign(out.offsets.real), atol=2.5)


def test_each_midpoint_bin_has_a_cdp_number_of_its_own(land):
    with segyio.open(land[0] / "out.sgy") as file:
        np.testing.assert_array_equal(file.attributes(21)[:], np.repeat(1 + np.arange(14 * 14), 16))


def test_binary_header_counts_the_offsets_of_a_bin(land):
    with segyio.open(land[0] / "out.sgy") as file:
        assert (file.bin[3213], file.bin[3227]) == (16, 16)


def test_hidden_bins_are_scored(land):
    assert float(land[2].split()[-2]) > 22


def test_corrected_survey_gets_no_warning(land):
    assert "warning" not in land[2]


def test_picture_is_written(land):
    assert (land[0] / "qc.png").stat().st_size


def test_report_rates_each_trace(land):
    folder, out, _ = land
    rows = list(csv.DictReader((folder / "r.csv").open()))
    assert len(rows) == out.live.size
    assert rows[1]["position"] == "1 1 -225 -75"
    assert 15 < np.median([float(row["snr_db"]) for row in rows]) < out.score() + 10


def test_one_sided_spread_keeps_its_side(regularise, command):
    is_kept = OFFSETS.real > 0
    regularise(*GRID, traces=TRACES[is_kept], headers=coordinate_headers(SOURCES[is_kept], RECEIVERS[is_kept]))
    assert Survey(command.target).offsets.real.min() > 0


@pytest.mark.parametrize("given", ["flags", "lines", "lines and centres"])
def test_rotated_grid_comes_from_the_flags_or_from_the_line_numbers(given, regularise, command):
    turn = np.exp(-1j * np.radians(30))
    headers = coordinate_headers(CORNER + turn * SOURCES, CORNER + turn * RECEIVERS)
    i, j = np.floor(MIDPOINTS.real / 25), np.floor(MIDPOINTS.imag / 25)
    origin = CORNER + turn * (12.5 + 12.5j)
    flags = (*GRID, "--azimuth", 30, "--origin", f"{origin.real},{origin.imag}")
    if given != "flags":
        centres = 100 * (origin + 25 * turn * (i + 1j * j)) * (given != "lines")
        headers, flags = headers | {189: 1 + 2 * i, 193: 1 - j, 181: centres.real, 185: centres.imag}, GRID[2:]
    regularise(*flags, headers=headers)
    out = Survey(command.target)
    first = (out.headers[189] == 1) & (out.headers[193] == 1)
    assert tuple(map(len, out.lines)) == (14, 14, 16)
    assert out.score(CORNER, turn) > 22
    assert abs(out.centres[first] - origin).max() < (1 if given == "lines" else 0.02)
    assert np.diff(out.lines[0])[0] == (1 if given == "flags" else 2)


def test_far_bins_and_long_offsets_stay_dead(regularise, command):
    is_kept = abs(MIDPOINTS.real) > 120
    headers = coordinate_headers(SOURCES[is_kept], RECEIVERS[is_kept])
    printed = regularise(*GRID, "--max-offset", 300, traces=TRACES[is_kept], headers=headers)
    out = Survey(command.target)
    np.testing.assert_array_equal(out.live, (abs(out.offsets) <= 300) & (abs(out.midpoints.real) > 50))
    assert not out.traces[~out.live].any()
    assert "dead too far from any trace" in printed
    assert "did not use" in printed


def test_delays_are_undone(regularise, command):
    is_late = np.arange(len(TRACES)) % 3 == 0
    traces = np.where(is_late[:, None], np.roll(TRACES, -2, axis=1), TRACES)
    regularise(*GRID, traces=traces, headers=HEADERS | {109: 4 * is_late})
    out = Survey(command.target)
    assert out.score() > 20
    assert not out.headers[109].any()


@pytest.mark.parametrize("louder", [0, 1])
def test_gains_are_those_that_the_headers_of_out_state(louder, regularise, command):
    exponents = 2 * (np.arange(len(TRACES)) // 7 % 2 == louder)
    regularise(*GRID, traces=TRACES * 2.0 ** exponents[:, None], headers=HEADERS | {169: exponents})
    out = Survey(command.target)
    out.traces /= 2.0 ** out.headers[169][:, None]
    assert out.score() > 20


def test_offset_bins_have_a_default(regularise):
    assert "12 × 12 offsets of 50 × 50" in regularise(*GRID[:2])


def test_seismic_unix_is_regularised_too(command):
    source, target = command.source.with_suffix(".su"), command.target.with_suffix(".su")
    source.write_bytes(trace_bytes(TRACES, HEADERS))
    command.run("regularise", source, target, *GRID, "--effort", "quick")
    assert Survey(target, segyio.su.open).score() > 22


def test_raw_moveout_is_warned_of(regularise):
    assert "apply NMO first" in regularise(*GRID, traces=recorded(MIDPOINTS, OFFSETS, 96, moveout=0.05))


@pytest.mark.parametrize(
    "flags, headers, message",
    [
        (("--bin", "0.025,0.025", *GRID[2:]), HEADERS, "larger --bin"),
        ((*GRID[:2], "--offset-bin", "0.2,0.2"), HEADERS, "larger --offset-bin"),
        (("--bin", "25000,25000", "--offset-bin", "5000,5000"), HEADERS, "smaller --bin"),
        (("--bin", "0,25"), HEADERS, "--bin must be"),
        ((), HEADERS, "as in --bin 25,25"),
        (("--origin", "-5,0"), HEADERS, "give that too"),
        ((*GRID, "--max-offset", 1), HEADERS, "within --max-offset"),
        (GRID, {}, "no source and receiver coordinates"),
        (GRID, HEADERS | {89: 2}, "project them"),
        (GRID, HEADERS | {29: 11 + np.arange(len(TRACES)) % 2}, "mixes the components"),
        (GRID, HEADERS | {117: 2000 + 2000 * (np.arange(len(TRACES)) % 2)}, "sample interval"),
    ],
)
def test_hopeless_grid_is_refused_by_name(flags, headers, message, regularise, command):
    assert message in regularise(*flags, headers=headers, status=1)
    assert list(command.source.parent.iterdir()) == [command.source]


@pytest.fixture
def in_pieces(regularise, command, monkeypatch):
    monkeypatch.setitem(pieces._SIZES, 4, pieces._SIZES[4]._replace(core=7))
    regularise(*GRID)


def test_pieces_join_up(in_pieces, command):
    assert Survey(command.target).score() > 22


def test_stopped_run_resumes(in_pieces, regularise, command, monkeypatch):
    unbroken = command.target.read_bytes()
    started = stop_at_third_job(monkeypatch)
    command.target.unlink()
    assert "--resume goes on" in regularise(*GRID, status=130)
    assert not command.target.exists()
    regularise(*GRID, "--resume")
    assert command.target.read_bytes() == unbroken
    assert len(started) == 5
