"""What the benchmarks ran on."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

LIBRARIES = ("NumPy", "SciPy", "Numba", "PyLops", "PyProximal", "scikit-learn", "skglm", "celer")


def description():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    name = processor[1] if processor else platform.machine()
    software = [f"Python {platform.python_version()}", *(f"{library} {version(library)}" for library in LIBRARIES)]
    yield f"The machine has {os.cpu_count()} cores ({name}). It runs {platform.system()}, {', '.join(software)}."
