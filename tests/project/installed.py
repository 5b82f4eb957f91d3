"""Run a new user's first pages on a complete install outside the checkout."""

import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def check_install():
    package = Path(import_module("proxqn").__file__).parent
    assert ROOT not in package.parents
    assert (package / "py.typed").exists()
    for source in [*ROOT.glob("proxqn/**/*.py"), *ROOT.glob("operators/*.py")]:
        parts = source.relative_to(ROOT).with_suffix("").parts
        assert (package.parent / source.relative_to(ROOT)).exists(), source
        if "mpi" not in parts and not parts[-1].startswith("__"):
            import_module(".".join(parts))
    subprocess.run([Path(sys.executable).with_name("proxqn"), "--help"], check=True, capture_output=True)


if __name__ == "__main__":
    check_install()
    run_page = runpy.run_path(str(ROOT / "docs/pages.py"))["run"]  # The checkout must stay off the path.
    for first_page in ("README.md", "docs/start.md"):
        assert run_page(ROOT / first_page)["result"].converged
