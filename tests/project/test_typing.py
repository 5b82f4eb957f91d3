import subprocess
import sys
from pathlib import Path

import pytest

import proxqn as pq


@pytest.mark.slow
def test_mypy_rejects_only_the_misspelt_lines(tmp_path):
    lines = [
        "import numpy as np, proxqn",
        "proxqn.imro2d(np.eye(2), [1.0, 2.0], 0.1, niter=5, line_search=False).gap",
        "proxqn.solve(np.eye(2), [1.0, 2.0], prox=proxqn.Box(0, 1), method='prox_lbfgs', memory=3)",
        "proxqn.imro2d(np.eye(2), [1.0, 2.0], 0.1, nitre=5)",
        "proxqn.solve(np.eye(2), [1.0, 2.0], 0.1, memroy=3)",
        "proxqn.imro2d(np.eye(2), [1.0, 2.0], prox=0.1)",
        "proxqn.imro3d",
    ]
    (tmp_path / "script.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", tmp_path / "script.py"]
    printed = subprocess.run(command, cwd=Path(pq.__file__).parents[1], capture_output=True, text=True).stdout
    assert [int(line.split(":")[1]) for line in printed.splitlines() if ": error:" in line] == [4, 5, 6, 7]
