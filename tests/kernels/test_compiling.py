"""What a new process compiles, keeps and says."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import segyio

from proxqn import cli
from proxqn.kernels import spectra, store

pytestmark = pytest.mark.slow

DOT = "import numpy as np; from proxqn.kernels import dense; assert dense.dot(np.ones(3), np.arange(3.0)) == 3"
COUNTED = """
import numba.core.event
with numba.core.event.install_recorder("numba:compile") as recorder:
    {}
print(len(recorder.buffer) // 2)
"""
READ_ONLY = """
from proxqn.kernels import store
store.is_writable = lambda folder: False
"""
README = """
import numpy as np, pylops, proxqn
R = pylops.Restriction(1024, np.arange(0, 1024, 3))
Op = R * pylops.signalprocessing.DWT(1024, wavelet="db4", level=5).H
assert proxqn.solve(Op, R * np.sin(np.linspace(0, 4, 1024) ** 2), 0.05, "prox_lbfgs").converged
"""
IMAGE = """
import numpy as np, pylops, proxqn
Op = pylops.signalprocessing.Convolve2D((64, 64), np.outer(*[np.hanning(7)] * 2), offset=(3, 3))
y = Op * np.kron(np.eye(4), np.ones((16, 16))).ravel()
assert proxqn.solve(Op, y, prox=proxqn.TotalVariation(0.1, (64, 64)), tol=1e-2).converged
"""


def start(code, folder, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder), "PROXQN_QUIET": "0", "JAX_PYLOPS": "0"} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], env=environment, cwd=folder, **pipes)


def finish(process):
    printed, said = process.communicate()
    assert process.returncode == 0, said
    return printed, said


def compilations(code, folder, before="", **variables):
    code = before + COUNTED.format("; ".join(code.strip().splitlines()))
    return int(finish(start(code, folder, **variables))[0].split()[-1])


@pytest.fixture(scope="module")
def baked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baked")
    finish(start(DOT, folder))
    return folder


def test_a_folder_that_cannot_be_written_to_is_read(baked):
    assert compilations(DOT, baked, READ_ONLY) == 0


def test_the_code_of_another_processor_is_ignored(baked):
    assert compilations(DOT, baked, READ_ONLY, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == 1


def test_a_damaged_file_is_made_anew(baked, tmp_path):
    shutil.copytree(baked, tmp_path, dirs_exist_ok=True)
    (kept,) = tmp_path.rglob("*.nbc")
    kept.write_bytes(kept.read_bytes()[:100])
    assert compilations(DOT, tmp_path) == 1


def test_processes_that_start_together_compile_once(tmp_path):
    processes = [start(COUNTED.format(DOT), tmp_path) for _ in range(3)]
    assert sum(int(finish(process)[0]) for process in processes) == 1


def test_editing_a_helper_takes_effect_despite_the_cache(tmp_path):
    package = tmp_path / "proxqn" / "kernels"
    shutil.copytree(Path(store.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package.parent / "__init__.py").touch()
    (package / "user.py").write_text(
        "from .runtime import kernel\nfrom .part import value\n@kernel\ndef f(): return value()"
    )
    printed = []
    for number in (1, 20):
        (package / "part.py").write_text(f"from .runtime import helper\n@helper\ndef value(): return {number}")
        printed += finish(start("from proxqn.kernels.user import f; print(f())", tmp_path))[0].split()
    assert printed == ["1", "20"]


@pytest.mark.parametrize(("patience", "quiet", "lines"), [(0, "0", 1), (0, "1", 0), (1000, "0", 0)])
def test_only_a_long_wait_is_announced_with_its_folder(patience, quiet, lines, tmp_path):
    twice = f"{DOT}; dense.dot(*np.ones((2, 3), 'f'))"
    code = f"from proxqn.kernels import store; store._PATIENCE = {patience}; {twice}"
    said = finish(start(code, tmp_path, PROXQN_QUIET=quiet))[1]
    assert said.count(f"once, and the result is kept in {tmp_path}") == lines


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.cpu as cpu; cpu.CPUTargetOptions._nrt = None",
        "import numba.core.codegen as codegen; del codegen.JITCodeLibrary",
    ],
)
def test_kernels_compile_without_numbas_private_parts(change, tmp_path):
    said = finish(start(f"{change}\n{DOT}\nassert dense.dot.run.signatures", tmp_path))[1]
    assert "Warning" not in said


def test_lanes_mean_the_same_in_python(rng, monkeypatch):
    x = rng.normal(size=24 * 16).astype(np.float32)
    transform = spectra.FastTransform((24, 16), is_cosine=True, is_inverse=False)
    compiled = transform(x)
    monkeypatch.setattr(spectra, "_turn", spectra._turn.function)
    np.testing.assert_allclose(transform(x), compiled, atol=1e-5)


def test_solvers_work_with_the_compiler_switched_off(tmp_path):
    matrix = "assert proxqn.solve(np.tri(30), np.arange(30.0) ** 2, 1.0).converged"
    finish(start(README.rstrip() + IMAGE + matrix, tmp_path, NUMBA_DISABLE_JIT="1"))
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_small_problem_compiles_two_kernels(tmp_path):
    finish(start(README, tmp_path))
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


@pytest.mark.parametrize("words", [["--help"], ["info", "in.sgy"]])
def test_help_and_info_import_neither_pylops_nor_numba(words, tmp_path):
    gather = np.sinc((np.arange(64) - 20 - 0.5 * np.arange(24)[:, None]) / 3).astype("float32")
    segyio.tools.from_array2D(tmp_path / "in.sgy", gather * (np.arange(24) != 9)[:, None])
    report = "import atexit, sys; atexit.register(lambda: print({'pylops', 'numba'} & set(sys.modules)))"
    printed = finish(start(f"{report}; from proxqn.cli import main; sys.exit(main({words}))", tmp_path))[0]
    assert printed.endswith("set()\n")


def test_filling_a_shot_does_not_wait_for_the_import_of_scipy_signal():
    report = "print('scipy.signal' in sys.modules)"
    shot = "numpy.sinc((numpy.arange(128) - 40 - numpy.arange(24)[:, None]) / 3)"
    fill = f"proxqn.seismic.interpolate({shot}, numpy.arange(24) != 9)"
    printed = subprocess.check_output([sys.executable, "-c", f"import numpy, proxqn, sys; {fill}; {report}"], text=True)
    assert printed == "False\n"


def test_compile_names_a_folder_that_it_cannot_make(tmp_path, capsys):
    (tmp_path / "file").touch()
    cli.main(["compile", "--to", str(tmp_path / "file")])
    assert "give another with --to" in capsys.readouterr().err


def test_nothing_is_left_to_compile_after_the_command(tmp_path):
    """To save time, it starts from what the other tests have compiled, less two kernels."""
    kept = store.folder_within(str(tmp_path / "image"))
    shutil.copytree(store.writable_folder(), kept, ignore=shutil.ignore_patterns("_value*", "scan*"))
    cli.main(["compile", "--to", str(kept.parent)])
    # The process starts in that folder, where the kernels' own "proxqn" must not pass for the package.
    assert compilations(README.rstrip() + IMAGE, kept.parent, PYTHONSAFEPATH="1") == 0
