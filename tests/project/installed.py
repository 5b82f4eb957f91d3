"""Run a page's code. As a script, run a new user's first pages on a complete install outside the checkout."""

import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def examples(page, language="python"):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def run_page(page):
    names = {}
    for code in examples(page):
        exec(code, names)
    return names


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
    for first_page in ("README.md", "docs/start.md"):
        assert run_page(first_page)["result"].converged
