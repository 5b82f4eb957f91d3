import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from proxqn.cli import main
from tests.support.prestack import coordinate_headers, land_spread, recorded
from tests.support.seismic import segy_bytes, waves

MPIEXEC = Path(sys.executable).with_name("mpiexec")
KILLED_AFTER_FIVE_JOBS = """
import os
from proxqn.cli import main
from proxqn.seismic import writer
writer._BETWEEN_CHECKPOINTS, take = 0, writer.Writer.take
writer.Writer.take = lambda self, done: os.kill(os.getpid(), 9) if self.totals.jobs == 5 else take(self, done)
main()
"""


def needs_mpi(test):
    return pytest.mark.slow(pytest.mark.skipif(not MPIEXEC.exists(), reason="the mpich wheel is not installed")(test))


def launch(ranks, *arguments):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr
    return done.stdout


@needs_mpi
@pytest.mark.parametrize("ranks", [2, 3])
def test_solvers_match_one_process(ranks):
    launch(ranks, Path(__file__).with_name("job.py"))


@needs_mpi
def test_volume_example_fills_both_slabs():
    printed = launch(2, Path(__file__).parents[2] / "examples/mpi_volume.py")
    assert [float(value) > 8 for value in re.findall(r"(\S+) dB", printed)] == [True, True]


@needs_mpi
def test_ranks_write_the_same_cube_as_one_process(tmp_path):
    first, second = (index.ravel() for index in np.indices((6, 80)))
    traces = waves(0.2 * (first + second), 40)
    traces[5::7] = 0
    source = tmp_path / "in.sgy"
    source.write_bytes(segy_bytes(traces, {189: first, 193: second}))
    assert main(["interpolate", str(source), str(tmp_path / "one.sgy")]) == 0
    assert launch(2, "-m", "proxqn", "interpolate", source, tmp_path / "two.sgy").count("geometry:") == 1
    assert source.read_bytes() != (tmp_path / "one.sgy").read_bytes() == (tmp_path / "two.sgy").read_bytes()


@needs_mpi
def test_ranks_regularise_as_one_process_does(tmp_path):
    sources, receivers = (np.r_[points, points + 350] for points in land_spread())
    source, flags = tmp_path / "in.sgy", ["--bin", "25,25", "--offset-bin", "300,300", "--effort", "quick"]
    traces = recorded((sources + receivers) / 2, receivers - sources)
    source.write_bytes(segy_bytes(traces, coordinate_headers(sources, receivers)))
    assert main(["regularise", str(source), str(tmp_path / "one.sgy"), *flags]) == 0
    assert "28 × 14 midpoints" in launch(2, "-m", "proxqn", "regularise", source, tmp_path / "two.sgy", *flags)
    assert (tmp_path / "one.sgy").read_bytes() == (tmp_path / "two.sgy").read_bytes()


@needs_mpi
def test_ranks_fill_a_template_as_one_process_does(tmp_path):
    sources, receivers = (np.r_[points, points + 350] for points in land_spread())
    source, plan, traces = (
        tmp_path / "in.sgy",
        tmp_path / "plan.sgy",
        recorded((sources + receivers) / 2, receivers - sources),
    )
    source.write_bytes(segy_bytes(traces, coordinate_headers(sources, receivers)))
    plan.write_bytes(
        segy_bytes(0 * traces, coordinate_headers(*(25 * np.round(ends / 25) for ends in (sources, receivers))))
    )
    flags = ["--like", str(plan), "--offset-bin", "300", "--effort", "quick"]
    assert main(["regularise", str(source), str(tmp_path / "one.sgy"), *flags]) == 0
    launch(2, "-m", "proxqn", "regularise", source, tmp_path / "two.sgy", *flags)
    assert plan.read_bytes() != (tmp_path / "one.sgy").read_bytes() == (tmp_path / "two.sgy").read_bytes()


@needs_mpi
def test_killed_run_resumes_on_ranks_with_the_same_choices(tmp_path):
    shot, channel = (index.ravel() for index in np.indices((12, 24)))
    noise = 0.02 * shot[:, None] * np.random.default_rng(0).normal(size=(shot.size, 40))
    source, target = tmp_path / "in.sgy", tmp_path / "two.sgy"
    source.write_bytes(
        segy_bytes((waves(0.3 * channel, 40) + noise) * (channel % 4 != 2)[:, None], {9: shot, 13: channel})
    )
    assert main(["interpolate", str(source), str(tmp_path / "one.sgy")]) == 0
    killed = subprocess.run([sys.executable, "-c", KILLED_AFTER_FIVE_JOBS, "interpolate", source, target], check=False)
    assert killed.returncode == -9
    assert '"jobs": 5' in (tmp_path / ".two.sgy.part.json").read_text()
    launch(2, "-m", "proxqn", "interpolate", source, target, "--resume")
    assert (tmp_path / "one.sgy").read_bytes() == target.read_bytes()


def test_import_stays_light():
    check = "import proxqn, sys; assert not {'mpi4py', 'operators', 'matplotlib', 'segyio'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
