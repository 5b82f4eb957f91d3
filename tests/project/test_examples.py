"""The examples of the manual run. The lessons do so in `make docs`."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import segyio

import proxqn
from docs import pages

ROOT = Path(__file__).resolve().parents[2]
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if pages.examples(page)]


@pytest.mark.parametrize("page", [page for page in PAGES if page.stem != "mpi"], ids=lambda page: page.stem)
def test_page_runs_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert getattr(pages.run(page).get("result"), "converged", True)


@pytest.mark.slow
def test_page_on_mpi_runs():
    """MPI is started in a process of its own, as it would disturb the jobs that later tests launch."""
    ((_, code),) = pages.examples(ROOT / "docs/mpi.md")
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_commands_fill_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    is_dead = ~pages.run(ROOT / "docs/command.md")["shot"].any(axis=1)
    with segyio.open("out.sgy", ignore_geometry=True) as filled:
        assert proxqn.seismic.snr(proxqn.problems.shot_gather()[is_dead], filled.trace.raw[:][is_dead]) > 15


def test_demo_undoes_the_aliasing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples/demo.py"))
    assert float(re.search(r"([\d.]+) dB", capsys.readouterr().out)[1]) > 8
    assert (tmp_path / "output/demo.png").exists()


def test_reflectivity_example_finds_the_spikes_of_a_file(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    truth = rng.choice([-1, 1], (40, 200)) * (rng.random((40, 200)) < 0.02)
    squares = (0.4 * np.arange(-20, 21)) ** 2
    stack = np.array([np.convolve(trace, (1 - 2 * squares) * np.exp(-squares), "same") for trace in truth])
    segyio.tools.from_array2D("in.sgy", stack.astype("float32"))
    monkeypatch.setattr(sys, "argv", ["reflectivity.py", "in.sgy", "out.sgy"])
    runpy.run_path(str(ROOT / "examples/reflectivity.py"))
    with segyio.open("out.sgy", ignore_geometry=True) as out:
        assert np.linalg.norm(out.trace.raw[:] - truth) < 0.4 * np.linalg.norm(truth)


@pytest.mark.slow
@pytest.mark.parametrize("name, least", [("command", 15), ("regularise", 15), ("switching", 15)])
def test_script_reports_a_good_answer(name, least, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / f"examples/{name}.py"))
    assert min(map(float, re.findall(r"([\d.]+) dB", capsys.readouterr().out))) > least


def test_demo_takes_fewer_products_than_fista(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples/convergence.py"))
    ours, theirs = map(int, re.findall(r"(\d+) products", capsys.readouterr().out))
    assert 2 * ours < theirs
