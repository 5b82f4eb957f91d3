import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from matplotlib import pyplot as plt

ROOT = Path(__file__).parents[2]


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg", "ignore:the filled traces")
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/teaching/*.py")), ids=lambda path: path.stem)
def test_lesson_draws(script):
    plt.close("all")
    runpy.run_path(str(script))
    assert plt.gca().has_data()


def test_readme_code_converges():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S):
        exec(code, names)
    assert names["result"].converged


def test_wheel_runs_the_demo(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "output", "*.egg-info"))
    subprocess.run([sys.executable, "-m", "build", "-w", "-o", tmp_path, source], check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert {p.relative_to(source) for p in source.glob("proxqn/**/*.py")} <= {
        p.relative_to(site) for p in site.rglob("*")
    }
    assert (site / "proxqn/py.typed").exists()
    shutil.copy(ROOT / "examples/demo.py", site)
    printed = subprocess.check_output([sys.executable, "demo.py"], cwd=site, text=True)
    assert float(re.search(r"([\d.]+) dB", printed)[1]) > 8 and (site / "output/demo.png").exists()
