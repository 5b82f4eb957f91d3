"""``proxqn regularise`` on surveys as they are delivered, and onto the traces of another file."""

import numpy as np
import pytest
import segyio

from proxqn.seismic import pieces, snr
from proxqn.seismic.files.samples import find_format
from tests.support.prestack import coordinate_headers, land_spread, recorded, stop_at_third_job
from tests.support.seismic import segy_bytes, waves

pytestmark = pytest.mark.slow

SOURCES, RECEIVERS = land_spread()
CORNER = 431_000 + 5_730_000j
GRID = ("--bin", "25", "--offset-bin", "150")
ENDS = (73, 77, 81, 85)


def model(sources, receivers):
    return recorded((sources + receivers) / 2, receivers - sources)


def headers_of(sources, receivers, corner=0):
    return coordinate_headers(sources + corner, receivers + corner) | {37: abs(receivers - sources)}


TRACES, HEADERS = model(SOURCES, RECEIVERS), headers_of(SOURCES, RECEIVERS)


class Made:
    def __init__(self, path, printed="", corner=0):
        with segyio.open(path, ignore_geometry=True) as file:
            self.traces, self.printed = file.trace.raw[:], printed
            self.headers = {byte: file.attributes(byte)[:] for byte in (9, 29, 37, 41, 45, 61, 69, 71, *ENDS)}
        self.ends = [(self.headers[x] + 1j * self.headers[x + 4]) / -self.headers[71] - corner for x in (73, 81)]
        self.live = self.headers[29] == 1
        self.score = snr(model(*self.ends)[self.live], self.traces[self.live])


@pytest.fixture
def run(command):
    def regularise(*flags, traces=TRACES, headers=HEADERS, corner=0, status=0):
        command.source.write_bytes(segy_bytes(traces, headers))
        printed = command.run(
            "regularize", command.source, command.target, "--force", "--effort", "quick", *flags, status=status
        )
        return printed if status else Made(command.target, printed, corner)

    return regularise


def streamers():
    line, shot, cable, channel = np.indices((2, 50, 3, 16)).reshape(4, -1)
    sources, heading = 150 * line - 75 + 25j * (shot - 25), 1j * (-1) ** line
    receivers = sources + 100 * cable - 100 - heading * (100 + 25 * channel) * np.exp(0.06j * (1 - 3 * line))
    is_kept = abs((sources + receivers).imag) < 160
    return sources[is_kept], receivers[is_kept]


def test_sail_lines_both_ways_are_as_good_as_one_way(run):
    sources, receivers = streamers()
    is_south = (receivers - sources).imag > 0
    by_hand = np.where(is_south, receivers, sources), np.where(is_south, sources, receivers)
    as_shot, swapped = (
        run("--bin", "50,12.5", traces=model(*ends), headers=headers_of(*ends))
        for ends in ((sources, receivers), by_hand)
    )
    assert as_shot.score > swapped.score - 1


def test_offset_classes_make_one_axis_of_absolute_offset(run):
    ends = streamers()
    made = run("--bin", "50,12.5", "--offset-classes", "100", traces=model(*ends), headers=headers_of(*ends))
    np.testing.assert_array_equal(made.headers[37][:6], [50, 150, 250, 350, 450, 50])
    assert made.score > 18


def test_swapped_traces_help_a_reciprocal_survey(run):
    assert run(*GRID).score > run(*GRID, "--reciprocal", "no").score + 1


@pytest.mark.parametrize("flags, said", [((), "not taken to be reciprocal"), (("--reciprocal", "yes"), "also counted")])
def test_converted_waves_are_not_swapped_unless_the_user_says_so(flags, said, run):
    assert said in run(*GRID, *flags, traces=TRACES * (RECEIVERS - SOURCES).real[:, None]).printed


def test_heights_follow_their_surfaces(run):
    heights = {41: 5000 + 10 * RECEIVERS.real, 45: 5000 + 10 * SOURCES.real, 61: 900 - 2 * SOURCES.imag, 69: -100}
    made = run(*GRID, headers=HEADERS | heights)
    is_inside = np.all(np.abs(made.ends) < 250, axis=0)
    found = [made.headers[byte][is_inside] / -made.headers[69][is_inside] for byte in (41, 45, 61)]
    sources, receivers = (points[is_inside] for points in made.ends)
    np.testing.assert_allclose(
        found, [50 + receivers.real / 10, 50 + sources.real / 10, 9 - sources.imag / 50], atol=0.02
    )


def test_residual_has_the_gain_and_the_place_of_each_recorded_trace(run, tmp_path, rng):
    noise, gains = 0.1 * rng.normal(size=TRACES.shape), 2 ** (np.arange(len(TRACES)) % 3)[:, None]
    flags = "--residual", tmp_path / "r.sgy", "--plot", tmp_path / "qc.png"
    run(*GRID, *flags, traces=gains * (TRACES + noise), headers=HEADERS | {169: np.log2(gains[:, 0])})
    assert snr(noise, Made(tmp_path / "r.sgy").traces / gains) > 3


def test_printed_estimate_is_near_the_true_snr(run):
    made = run(*GRID)
    assert made.score - 10 < float(made.printed.split("new traces: ")[1].split()[0]) < made.score + 2


PLANNED = [
    np.append(25 * np.round(points / 25), 5000 + 5000j + shift) for points, shift in ((SOURCES, 0), (RECEIVERS, 50))
]


@pytest.fixture
def template(tmp_path):
    """The planned stations and one far away, in another byte order and with other samples."""
    count = PLANNED[0].size
    (tmp_path / "plan.sgy").write_bytes(
        segy_bytes(np.zeros((count, 3)), headers_of(*PLANNED) | {9: 7 + np.arange(count), 29: 2}, order="<")
    )
    return tmp_path / "plan.sgy"


@pytest.fixture
def like(command, template):
    def run(*flags, status=0):
        command.source.write_bytes(segy_bytes(TRACES, HEADERS))
        return command.run(
            "regularise", command.source, command.target, "--effort", "quick", "--like", template, *flags, status=status
        )

    return run


@pytest.fixture
def on_plan(like, command, tmp_path):
    like("--plot", tmp_path / "qc.png", "--add-back")
    with segyio.open(command.target, ignore_geometry=True, endian="little") as file:
        return file.trace.raw[:], {byte: file.attributes(byte)[:] for byte in (9, 29, 73)}


def test_survey_goes_onto_its_planned_stations(on_plan):
    assert snr(model(*PLANNED)[:-1], on_plan[0][:-1]) > 28


def test_template_keeps_its_headers(on_plan):
    np.testing.assert_array_equal(
        [on_plan[1][9], on_plan[1][73]], [7 + np.arange(PLANNED[0].size), 100 * PLANNED[0].real]
    )


def test_template_trace_far_from_the_data_stays_dead(on_plan):
    assert on_plan[1][29].tolist() == [1] * SOURCES.size + [2]


def test_stopped_run_onto_a_template_resumes(like, command, tmp_path, monkeypatch):
    monkeypatch.setitem(pieces._SIZES, 4, pieces._SIZES[4]._replace(core=7))
    flags, paths = (*GRID, "--residual", tmp_path / "r.sgy"), (command.target, tmp_path / "r.sgy")
    like(*flags)
    unbroken = [path.read_bytes() for path in paths]
    stop_at_third_job(monkeypatch)
    for path in paths:
        path.unlink()
    like(*flags, status=130)
    like(*flags, "--resume")
    assert [path.read_bytes() for path in paths] == unbroken


def test_resume_after_a_finished_run_succeeds(like):
    like()
    assert "nothing to resume" in like("--resume")


def as_floats(kind):
    return lambda values: find_format(kind).encode(values[:, None] / 100, ">").view(">i4")[:, 0]


DAMAGE = {  # what becomes of the stored coordinates, of which bytes, and the words that must name it
    "zero": (np.zeros_like, ENDS, "are zero"),
    "zero source": (np.zeros_like, ENDS[:2], "are zero"),
    "ieee": (as_floats("ieee"), ENDS, "IEEE floats"),
    "ibm": (as_floats("ibm"), ENDS, "IBM floats"),
    "decimetres": (lambda values: values / 10, ENDS, "another unit"),
    "feet": (lambda values: values / 0.3048, ENDS, "another unit"),
    "another zone": (lambda values: values + 3e7, ENDS[::2], "far from the rest"),
    "wrong receiver": (lambda values: values + 2e5, ENDS[2:], "disagree with the offsets"),
}


@pytest.mark.parametrize("share", [0.01, 0.3, 0.7, 1])
@pytest.mark.parametrize("kind", DAMAGE)
def test_damaged_coordinates_give_the_clean_result_or_name_their_cause(kind, share, command, rng):
    change, damaged, cause = DAMAGE[kind]
    headers, is_hit = headers_of(SOURCES, RECEIVERS, CORNER), rng.random(SOURCES.size) < share
    headers |= {byte: np.where(is_hit, change(headers[byte]), headers[byte]) for byte in damaged}
    command.source.write_bytes(segy_bytes(TRACES, headers))
    is_hopeless = share == 1 and kind in ("zero", "zero source", "feet")
    printed = command.run("regularise", command.source, command.target, *GRID, "--effort", "quick", status=is_hopeless)
    if share == 1 and kind in ("zero", "zero source", "decimetres", "feet", "wrong receiver"):
        assert "coordinates" in printed
        assert "(bytes 73-88)" in printed
    else:
        assert cause in printed or (kind, share) == ("another zone", 1)
        assert Made(command.target, corner=CORNER + 3e5 * (kind == "another zone" and share > 0.5)).score > 12


def test_coordinates_that_lost_their_scalar_are_read_rightly(run):
    assert run(*GRID, headers=HEADERS | {71: 1}).score > 22


def test_wild_trace_is_left_out_where_there_are_no_offsets(run):
    headers = HEADERS | {37: 0, 73: np.where(np.arange(len(TRACES)) == 17, 90_000_000, HEADERS[73])}
    assert "left out 1 trace (17) whose coordinates lie far from the rest" in run(*GRID, headers=headers).printed


def test_grid_too_large_for_doubtful_coordinates_does_not_blame_the_bins(run):
    printed = run(*GRID, headers=HEADERS | {byte: 37 * HEADERS[byte] for byte in ENDS}, status=1)
    assert "disagree with the offsets" in printed
    assert "larger" not in printed


def test_flags_give_other_bytes_and_types_of_the_coordinates(run):
    moved = {new: as_floats("ibm")(HEADERS[old]) for old, new in zip(ENDS, (181, 185, 233, 237), strict=True)}
    flags = "--source-bytes", "181,185", "--receiver-bytes", "233,237", "--coordinate-type", "ibm"
    assert run(*GRID, *flags, headers=moved).score > 22


def test_time_scalar_of_revision_0_is_applied(run):
    is_late = np.arange(len(TRACES)) % 3 == 0
    traces = np.where(is_late[:, None], np.roll(TRACES, -2, axis=1), TRACES)
    assert run(*GRID, traces=traces, headers=HEADERS | {109: 40 * is_late, 215: -10}).score > 20


def test_short_offsets_that_byte_37_cannot_hold_are_warned_of(run):
    printed = run("--bin", "0.5", "--offset-bin", "1.5", headers=headers_of(SOURCES / 50, RECEIVERS / 50)).printed
    assert "bytes 37-40 of OUT are off by up to" in printed


def test_info_gives_the_grid_and_the_time(command):
    command.source.write_bytes(segy_bytes(TRACES, HEADERS))
    grid, time = command.run("info", command.source, *GRID, "--effort", "quick").splitlines()[-2:]
    assert grid.startswith("grid: 14 × 14 midpoints of 25 × 25")
    assert "to fill 3136 traces" in time


@pytest.mark.parametrize("flag, suffix", [("--report", ".csv"), ("--plot", ".png"), ("--residual", ".sgy")])
def test_output_that_cannot_be_written_is_named_before_any_work(flag, suffix, run, tmp_path):
    printed = run(*GRID, flag, tmp_path / ("long" * 62 + suffix), status=1)
    assert printed.startswith(f"proxqn: error: {flag}, {tmp_path / ('long' * 62 + suffix)}, cannot be written")


def with_stanza(entries, data, headers):
    text = "((SEG:Layout:text/xml))\n<segy-layout>" + "".join(
        f'<entry name="{name}" byte="{byte}" type="{kind}"/>' for name, byte, kind in entries
    )
    binary = {3501: ("u1", 2), 3502: ("u1", 1), 3505: ("i2", 1)}
    return segy_bytes(data, headers, binary, stanzas=(text + "</segy-layout>").encode().ljust(3200))


def test_layout_stanza_is_followed_in_reading_and_in_writing(command):
    i, j = np.indices((6, 7)).reshape(2, -1)
    entries = ("iline", 233, "int4"), ("xline", 237, "int4"), ("cdp_x", 189, "ieee32")
    headers = {233: 10 + i, 237: 20 + j, 189: as_floats("ieee")(1250.0 * j), 71: -10}
    is_kept = (i != 2) | (j != 3)
    whole = with_stanza(entries, 0 * waves(j), headers)
    command.source.write_bytes(
        with_stanza(entries, waves(j)[is_kept], {k: np.broadcast_to(v, 42)[is_kept] for k, v in headers.items()})
    )
    command.interpolate("--insert", "--frame", "linear")
    found, expected = (
        np.frombuffer(raw[6800:], np.uint8).reshape(42, -1)[:, 180:240] for raw in (command.target.read_bytes(), whole)
    )
    np.testing.assert_array_equal(found, expected)


def test_layout_entry_that_is_not_followed_is_named(command):
    command.source.write_bytes(with_stanza([("iline", 239, "int4")], waves(np.arange(9)), {}))
    assert "layout stanza puts iline where we do not read" in command.run("info", command.source)


CABLE, CHANNEL = np.indices((3, 30)).reshape(2, -1)
NUMBERINGS = {
    "thousands": 1000 * CABLE + CHANNEL,
    "a short skip": 55 * CABLE + CHANNEL,
    "across the cables": 3 * CHANNEL + CABLE,
    "shuffled": np.random.default_rng(0).permutation(90),
}


@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_cables_are_told_apart_whatever_their_channels(numbering, command):
    receivers = 100 * CABLE - 60 + (150 + 25 * CHANNEL) * np.exp(1.5j)
    headers = headers_of(0 * receivers + 20, receivers) | {9: 1, 13: 1 + NUMBERINGS[numbering]}
    command.source.write_bytes(
        segy_bytes(
            np.tile(waves(CHANNEL), (2, 1)),
            {k: np.tile(np.broadcast_to(v, 90), 2) for k, v in headers.items()} | {9: np.repeat([1, 2], 90)},
        )
    )
    assert "6 gathers of 30 traces" in command.run("info", command.source)
