"""The lessons run in `make docs`, and the README's code runs on a clean install in `make installed`."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_readme_code_converges():
    runpy.run_path(str(ROOT / "tests/project/readme.py"))["run_readme"]()


def test_demo_undoes_the_aliasing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples/demo.py"))
    assert float(re.search(r"([\d.]+) dB", capsys.readouterr().out)[1]) > 8
    assert (tmp_path / "output/demo.png").exists()
