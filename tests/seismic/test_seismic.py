import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import segyio

from proxqn.cli import main
from proxqn.problems import shot_gather, sparco
from proxqn.seismic import InterpolationWarning, interpolate, snr
from proxqn.seismic.formats import cast


def keep(n):
    return np.isin(np.arange(n), np.random.default_rng(0).permutation(n)[: round(0.6 * n)])


def test_field_and_sparco_gathers(data):
    with segyio.open(data / "segy/viking_small.segy", ignore_geometry=True) as file:
        shot = file.trace.raw[:120]
    for gather, least in ((shot, 6.5), (sparco(901, data_dir=data / "sparco").signal.T, 14.5)):
        live = keep(len(gather))
        filled = interpolate(gather * live[:, None]).data
        assert snr(gather[~live], filled[~live]) >= least
        np.testing.assert_array_equal(filled[live], gather[live])


def test_viking_example(data):
    script = Path(__file__).parents[2] / "examples/viking_shot.py"
    printed = subprocess.check_output([sys.executable, script, data / "segy/viking_small.segy"], text=True)
    assert float(printed.split()[-2]) >= 4.5


@pytest.mark.parametrize("dip", [0.02, 0.1, 0.3])
def test_keeps_up_with_linear_on_gentle_dips(dip):
    phase = (0.25 * (np.arange(100) - 40 - dip * np.arange(60)[:, None])) ** 2
    gather, live = (1 - 2 * phase) * np.exp(-phase), keep(60)
    ours, linear = (snr(gather[~live], interpolate(gather, live, frame=f).data[~live]) for f in ("auto", "linear"))
    assert ours >= linear - 0.5


def test_patches_cubes_and_slices():
    gather, cube, part = (
        shot_gather((64, 96), 3),
        shot_gather((12, 14, 40), 2),
        np.exp(0.2j * np.indices((40, 40)).sum(0)),
    )
    for values, live, options in (
        (gather, keep(64), {"patch": (48, 64)}),
        (cube, keep(168).reshape(12, 14), {}),
        (part, np.tile(keep(40), (40, 1)), {}),
    ):
        assert snr(values[~live], interpolate(values, live, **options).data[~live]) > 8


def test_warnings(rng):
    with pytest.warns(InterpolationWarning, match="do not trust"):
        interpolate(rng.normal(size=(40, 40)), keep(40))
    with pytest.warns(InterpolationWarning, match="decimated"):
        interpolate(shot_gather((40, 128), 1), np.arange(0, 40, 2))


def test_integers_never_wrap():
    assert cast(np.array([4e4, -4e4, 1.6]), np.dtype("int16")).tolist() == [32767, -32768, 2]


@pytest.mark.parametrize("name", ["f3.sgy", "f3-lsb.sgy", "Format1msb.sgy", "small.su"])
def test_only_the_dead_trace_changes(name, data, tmp_path):
    source, out = data / "segy" / name, tmp_path / f"é-{name.upper()}"
    assert main(["interpolate", str(source), str(out), "--dead", "7", "--frame", "linear"]) == 0
    changed = np.flatnonzero(np.fromfile(source, np.uint8) != np.fromfile(out, np.uint8))
    first, traces = (0, 25) if name.endswith("su") else (3600, 414)
    assert set((changed - first) // ((source.stat().st_size - first) // traces)) == {7}


def test_command_errors_leave_nothing(tmp_path, capsys):
    source, out = tmp_path / "in.sgy", tmp_path / "out.sgy"
    segyio.tools.from_array2D(source, np.ones((9, 20), np.float32))
    assert main(["interpolate", str(source), str(out)]) == 0 and out.read_bytes() == source.read_bytes()
    assert main(["interpolate", str(source), str(out)]) == 1
    assert main(["interpolate", str(source), str(source), "--force"]) == 1
    out.unlink()
    for content in (source.read_bytes()[:-7], b"not seismic"):
        source.write_bytes(content)
        assert main(["interpolate", str(source), str(out)]) == 1
    assert list(tmp_path.iterdir()) == [source]
    assert len(capsys.readouterr().err.splitlines()) == 4
