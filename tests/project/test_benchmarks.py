"""The command that reruns the benchmarks, and the tables that it keeps in the manual."""

import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGE = """Before.

<!-- benchmark: machine.description -->
old
<!-- end -->

Between.

<!-- benchmark: machine.absent -->
kept
<!-- end -->
"""


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return import_module


@pytest.fixture
def page(tmp_path):
    path = tmp_path / "page.md"
    path.write_text(PAGE)
    return path


def test_every_table_of_the_manual_has_its_benchmark(benchmark_module):
    for name in benchmark_module("tables").pages(ROOT / "docs"):
        module, function = name.split(".")
        assert f"\ndef {function}(" in (ROOT / f"benchmarks/{module}.py").read_text("utf-8")


def test_every_timed_benchmark_has_a_page(benchmark_module):
    assert benchmark_module("run").TIMED.keys() <= benchmark_module("tables").pages(ROOT / "docs").keys()


def test_no_table_of_the_manual_is_empty():
    empty = re.compile(r"<!-- benchmark: (\S+) -->\s*<!-- end -->")
    assert [name for page in ROOT.glob("docs/*.md") for name in empty.findall(page.read_text("utf-8"))] == []


def test_rerun_changes_only_the_text_between_its_marks(benchmark_module, page):
    benchmark_module("run").rerun(["machine.description"], {"machine.description": page})
    assert re.sub(r"\nThe machine has .*\n\n", "old\n", page.read_text()) == PAGE != page.read_text()


def test_failed_benchmark_leaves_its_page_as_it_was(benchmark_module, page):
    failed = benchmark_module("run").rerun(["machine.absent"], {"machine.absent": page})
    assert (failed, page.read_text()) == (["machine.absent"], PAGE)


def test_summary_gives_the_mean_the_median_and_the_range(benchmark_module):
    _, row = benchmark_module("tables").summary({"time": [0.5, 4, 32, 4]})
    assert row == ("time", 4, "4.0×", "4.0×", "0.5×", "32×")


def test_score_at_a_looser_target_is_that_of_the_first_iterate_to_meet_it(benchmark_module):
    score = benchmark_module("peers").Score(6, 0.3, True, 1.0, [(2, 0.1, 9.0), (4, 0.2, 2.0), (6, 0.3, 1.0)])
    assert score.at(3.0)[:3] == (4, 0.2, True)


def test_readme_repeats_the_measured_gains():
    summaries = re.findall(
        r"\| (\S+×) \| \S+× \| (\S+)× \| (\S+×) \|\n", (ROOT / "docs/benchmarks.md").read_text("utf-8")
    )
    quoted = re.findall(r"(\S+×) \((\S+) to (\S+×)\)", (ROOT / "README.md").read_text("utf-8"))
    assert quoted
    assert set(quoted) <= set(summaries)
