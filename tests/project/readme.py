"""Run the README's code. As a script, also check that it ran on a complete install outside the checkout."""

import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def run_readme():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S):
        exec(code, names)
    assert names["result"].converged


def check_install():
    package = Path(import_module("proxqn").__file__).parent
    assert ROOT not in package.parents and (package / "py.typed").exists()
    for source in [*ROOT.glob("proxqn/**/*.py"), *ROOT.glob("operators/*.py")]:
        parts = source.relative_to(ROOT).with_suffix("").parts
        assert (package.parent / source.relative_to(ROOT)).exists(), source
        if "mpi" not in parts and not parts[-1].startswith("__"):
            import_module(".".join(parts))
    subprocess.run([Path(sys.executable).with_name("proxqn"), "--help"], check=True, capture_output=True)


if __name__ == "__main__":
    check_install()
    run_readme()
