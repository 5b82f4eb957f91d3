import os

import numpy as np
import pytest
import segyio

from proxqn.seismic import snr
from proxqn.seismic.files.samples import FORMATS, cast
from proxqn.seismic.files.traces import open_traces
from tests.support.seismic import keep, score, segy_bytes, trace_bytes, waves

TRUTH = waves(np.arange(14), 100, dip=0.3)
GAPPED = TRUTH * (np.arange(14) != 5)[:, None]
TEXT = b"C 1 some words".ljust(3200)
REVISION_2 = {3501: ("u1", 2)}
LAYOUTS = {
    "plain": {},
    "little-endian": {"order": "<"},
    "counted stanzas": {"binary": {3505: ("i2", 2)}, "stanzas": 2 * TEXT},
    "ended stanzas": {"binary": {3505: ("i2", -1)}, "stanzas": TEXT + b"((SEG: EndText))".ljust(3200)},
    "ended EBCDIC stanzas": {"binary": {3505: ("i2", -1)}, "stanzas": "((SEG: EndText))".ljust(3200).encode("cp500")},
    "first-trace offset": {"binary": REVISION_2 | {3521: ("u8", 3600 + 640)}, "stanzas": bytes(640)},
    "further header 2.0": {"binary": REVISION_2 | {3507: ("u4", 1)}, "further": 1},
    "further headers 2.1": {"binary": REVISION_2 | {3507: ("u2", 2), 3509: ("u2", 1)}, "further": 2},
    "counted trailer": {"binary": REVISION_2 | {3529: ("i4", 1)}, "trailer": TEXT},
    "trailer after counted traces": {"binary": REVISION_2 | {3513: ("u8", 14), 3529: ("i4", -1)}, "trailer": TEXT},
    "trailer of unknown size": {"binary": REVISION_2 | {3529: ("i4", -1)}, "trailer": 2 * TEXT},
    "long sample count": {"binary": REVISION_2 | {3221: ("u2", 0), 3269: ("u4", 100)}},
    "count only in the traces": {"binary": {3221: ("u2", 0)}},
    "wrong count that divides": {"binary": {3221: ("u2", 20)}},
    "wrong count in the traces": {"headers": {115: 20}},
    "junk in revision 0": {"binary": {3269: ("u4", 70000), 3501: ("u1", 16), 3505: ("i2", 8224), 3507: ("u4", 1)}},
    "junk stanza count that divides": {"binary": {3505: ("i2", 1)}},
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_only_the_dead_trace_changes(name, command):
    layout = LAYOUTS[name]
    command.source.write_bytes(segy_bytes(GAPPED, **layout))
    command.interpolate("--frame", "linear")
    written = command.target.read_bytes()
    header = 240 * (1 + layout.get("further", 0))
    start = 3600 + len(layout.get("stanzas", b"")) + 5 * (header + 400) + header
    filled = GAPPED.copy()
    filled[5] = np.frombuffer(written, layout.get("order", ">") + "f4", 100, start)
    assert written == segy_bytes(filled, **layout)
    assert snr(TRUTH[5], filled[5]) > 25


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("samples", [257, 40_000])
def test_su_is_read_in_either_byte_order_and_any_length(order, samples, tmp_path, rng):
    data = rng.normal(size=(5, samples)).astype("f4")
    (tmp_path / "in.su").write_bytes(trace_bytes(data, order=order))
    file = open_traces(tmp_path / "in.su")
    np.testing.assert_array_equal(file.samples(file.records(np.array([4, 0, 1]))), data[[4, 0, 1]])


@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16])
@pytest.mark.parametrize("endian", ["big", "little"])
def test_samples_are_read_and_written_as_segyio_does(code, endian, command, rng):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.endian = code, range(30), 6, endian
    with segyio.create(command.source, spec) as file:
        trace = rng.uniform(0, 120, 30) * (1 if file.dtype.kind == "u" else rng.choice([-1, 1], 30))
        for i in range(6):
            file.header[i], file.trace[i] = {115: 30}, (trace * (i != 2)).astype(file.dtype)
    command.interpolate("--frame", "linear")
    with segyio.open(command.target, ignore_geometry=True, endian=endian) as file:
        np.testing.assert_allclose(file.trace[2], file.trace[1], rtol=1e-6)


@pytest.mark.parametrize("order", "<>")
def test_three_byte_integers_keep_their_sign_and_never_wrap(order):
    raw = FORMATS[7].encode(np.array([[-2.0, 1e9, -1e9]]), order)
    assert int.from_bytes(raw[0, :3].tobytes(), "big" if order == ">" else "little", signed=True) == -2
    assert FORMATS[7].decode(raw, order).tolist() == [[-2, 2**23 - 1, -(2**23)]]


def test_integers_never_wrap():
    assert cast(np.array([4e4, -4e4, 1.6]), np.dtype("int16")).tolist() == [32767, -32768, 2]


@pytest.mark.parametrize("name", ["f3-lsb.sgy", "Format1msb.sgy", "Format7msb.sgy"])
def test_public_formats_hold_the_same_cube(name, data):
    file = open_traces(data / "segy" / name)
    expected = segyio.tools.cube(data / "segy/f3.sgy").reshape(414, -1)
    np.testing.assert_array_equal(file.samples(file.records(np.arange(414))), expected)


@pytest.mark.parametrize(
    "content, message",
    [
        (segy_bytes(GAPPED)[:-7], "is cut off"),
        (segy_bytes(GAPPED, binary=REVISION_2 | {3513: ("u8", 15)}), "is cut off"),
        (b"not seismic", "too short"),
        (segy_bytes(GAPPED[:0]), "holds no traces"),
        (segy_bytes(GAPPED) + trace_bytes(GAPPED[:, :77]), "differ in length"),
        (segy_bytes(GAPPED, binary={3225: ("i2", 4)}), "fixed point with gain"),
        (segy_bytes(GAPPED, binary={3225: ("i2", 0)}), "--format"),
        (segy_bytes(GAPPED, binary={3225: ("i2", 3)}), "take 4 bytes; pass --format"),
        (segy_bytes(GAPPED, binary={3505: ("i2", -1)}, stanzas=TEXT), "EndText"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_file_gets_its_true_cause_and_leaves_nothing(content, message, command):
    command.source.write_bytes(content)
    printed = command.interpolate(status=1)
    assert message in printed
    assert printed.count("\n") == 1
    assert list(command.source.parent.iterdir()) == [command.source]


@pytest.mark.parametrize("code", [0, 1, 3])
def test_format_flag_overrides_the_code(code, command):
    command.source.write_bytes(segy_bytes(GAPPED, binary={3225: ("i2", code)}))
    assert "warning" not in command.interpolate("--format", "ieee")
    assert snr(TRUTH[5], np.frombuffer(command.target.read_bytes(), ">f4", 100, 3600 + 5 * 640 + 240)) > 25


def test_ieee_labelled_as_ibm_warns(command):
    command.source.write_bytes(segy_bytes(GAPPED, binary={3225: ("i2", 1)}))
    assert "--format ieee" in command.interpolate("--frame", "linear")
    segyio.tools.from_array2D(command.source, GAPPED.astype("f4"), format=1)
    assert "--format ieee" not in command.interpolate("--frame", "linear")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["float32", ">f8", "int16"])
def test_npy_keeps_its_type_and_can_be_upsampled(order, dtype, command, tmp_path):
    np.save(tmp_path / "in.npy", np.array(1000 * GAPPED, dtype, order=order))
    for factor in (1, 2):
        command.run("interpolate", tmp_path / "in.npy", tmp_path / "out.npy", "--force", "--upsample", factor)
        filled = np.load(tmp_path / "out.npy")
        assert filled.dtype == dtype
        assert snr(1000 * waves(np.arange(0, 13.1, 1 / factor), 100, 0.3), filled) > 30


def test_out_is_replaced_only_with_force_and_is_never_in(command):
    command.source.write_bytes(segy_bytes(TRUTH))
    assert "no dead traces" in command.interpolate()
    assert command.target.read_bytes() == command.source.read_bytes()
    assert "--force" in command.run("interpolate", command.source, command.target, status=1)
    assert "same file" in command.run("interpolate", command.source, command.source, "--force", status=1)
    assert "same file" in command.interpolate("--report", command.source, status=1)


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_force_keeps_the_mode_and_writes_through_a_link(link, command):
    command.source.write_bytes(segy_bytes(TRUTH))
    real = command.target.with_name("real.sgy")
    real.touch()
    real.chmod(0o640)
    link(real, command.target)
    command.interpolate()
    assert real.read_bytes() == command.source.read_bytes()
    assert command.target.samefile(real)
    assert real.stat().st_mode & 0o777 == 0o640


def test_huge_dead_range_is_refused(command):
    command.source.write_bytes(segy_bytes(TRUTH))
    assert "only 14" in command.interpolate("--dead", "0-99999999999", status=1)


def test_array_with_four_trace_axes_is_filled_and_drawn(command):
    truth = waves(np.indices((5, 4, 3, 4)).sum(axis=0), 48)
    live = keep(truth.shape[:-1])
    source, target = command.source.with_suffix(".npy"), command.target.with_suffix(".npy")
    np.save(source, truth * live[..., None])
    assert "a cube of 5 × 4 × 3 × 4 traces" in command.run("info", source, "--effort", "quick")
    command.run(
        "interpolate", source, target, "--effort", "quick", "--extrapolate", "--plot", target.with_suffix(".png")
    )
    assert score(truth, np.load(target), live) > 25


@pytest.mark.parametrize("shape", [(5, 4, 3), (3, 4, 2, 3)])
def test_array_with_more_trace_axes_is_made_denser(shape, command):
    source, target = command.source.with_suffix(".npy"), command.target.with_suffix(".npy")
    given = waves(np.tensordot([1, 0.5, -0.7, 0.3][: len(shape)], np.indices(shape), 1), 48)
    np.save(source, given)
    command.run("interpolate", source, target, "--upsample", "2", "--effort", "quick", "--extrapolate")
    denser = np.load(target)
    truth = waves(np.tensordot([1, 0.5, -0.7, 0.3][: len(shape)], np.indices(denser.shape[:-1]), 1) / 2, 48)
    np.testing.assert_array_equal(denser[(slice(None, None, 2),) * len(shape)], given)
    assert score(truth, denser, np.all(np.indices(denser.shape[:-1]) % 2 == 0, axis=0)) > 20
