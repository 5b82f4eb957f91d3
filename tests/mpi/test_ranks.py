import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import segyio

from proxqn.cli import main
from proxqn.problems import shot_gather

MPIEXEC = Path(sys.executable).with_name("mpiexec")
needs_mpi = pytest.mark.skipif(not MPIEXEC.exists(), reason="the mpich wheel is not installed")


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
def test_command_gives_the_same_file(tmp_path):
    source, traces = tmp_path / "in.sgy", np.tile(shot_gather((16, 40), 2), (3, 1)).astype(np.float32)
    traces[5::7] = 0
    segyio.tools.from_array2D(source, traces)
    with segyio.open(source, "r+", ignore_geometry=True) as file:
        for i in range(48):
            file.header[i] = {9: i // 16}
    assert main(["interpolate", str(source), str(tmp_path / "one.sgy")]) == 0
    launch(2, "-m", "proxqn", "interpolate", source, tmp_path / "two.sgy")
    assert source.read_bytes() != (tmp_path / "one.sgy").read_bytes() == (tmp_path / "two.sgy").read_bytes()


def test_import_stays_light():
    check = "import proxqn, sys; assert not {'mpi4py', 'operators', 'matplotlib', 'segyio'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
