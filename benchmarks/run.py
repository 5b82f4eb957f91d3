"""Rerun the benchmarks, and write their tables into the manual.

A benchmark is a generator, named as module.function. Its page has the marks <!-- benchmark: NAME --> and <!-- end -->.
"""

import argparse
import logging
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import tables

# These run one at a time, with so many threads. The others only count, and run on all cores at once.
TIMED = {
    "machine.description": 1,
    "compare.race": 1,
    "matrices.race": 1,
    "analysis.race": 1,
    "analysis.scaling": 1,
    "direct.race": 1,
    "volumes.race": 1,
    "volumes.scaling": 2,
    "priors.nuclear": 1,
    "nonlinear.overhead": 1,
    "wavelets.race": 1,
    "switching.race": 1,
    "backends.copies": 1,
    "choice.matrices": 1,
    "scaling.sizes": 1,
    "ranks.speedup": 1,
    "first_call.processes": 1,
    "seismic.peers": 1,
    "cubes.quality": 1,
    "files.efforts": 2,
    "files.sizes": 2,
    "prestack.land": 2,
    "prestack.public": 1,
}


def show(name, rows):
    """Run a benchmark in this process, and print its Markdown as it comes."""
    module, function = name.split(".")
    benchmark = getattr(import_module(module), function)
    warnings.simplefilter("ignore")
    logging.disable()
    for item in benchmark(rows) if rows else benchmark():
        print(tables.markdown(item), end="", flush=True)


def measured(name):
    """Return the Markdown of a benchmark, from a process of its own, or None if that fails."""
    threads = {"NUMBA_NUM_THREADS": str(TIMED.get(name, 1)), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    settings = os.environ | threads | {"PROXQN_QUIET": "1", "PYTHONUTF8": "1"}
    command, began = [sys.executable, __file__, "--print", name], time.monotonic()
    done = subprocess.run(command, env=settings, stdout=subprocess.PIPE, encoding="utf-8", check=False)
    print(f"{name}: {'failed after ' * bool(done.returncode)}{time.monotonic() - began:.0f} s", flush=True)
    return None if done.returncode else done.stdout


def rerun(names, pages):
    """Write each table as soon as it is whole. Return the names that failed, whose pages stay as they were."""
    failed = []
    timed, counted = [name for name in names if name in TIMED], [name for name in names if name not in TIMED]
    for group, workers in ((timed, 1), (counted, os.cpu_count())):
        with ThreadPoolExecutor(workers) as pool:
            for name, text in zip(group, pool.map(measured, group), strict=True):
                if text is None:
                    failed.append(name)
                else:
                    tables.write(pages[name], name, text)
    return failed


def main():
    pages = tables.pages(tables.ROOT / "docs")
    parser = argparse.ArgumentParser(description=__doc__, epilog="The benchmarks: " + ", ".join(pages))
    parser.add_argument("names", nargs="*", help="benchmarks, or their modules; by default all")
    parser.add_argument("--print", action="store_true", help="print the tables, with this shell's threads; write none")
    parser.add_argument("--rows", nargs="+", help="with --print, only these problems of a long table")
    options = parser.parse_args()
    names = []
    for given in options.names or pages:
        found = [name for name in pages if given in (name, name.split(".")[0])]
        if not found:
            parser.error(f"there is no benchmark {given!r}; --help lists them")
        names += found
    if options.print:
        for name in names:
            show(name, options.rows)
    elif options.rows:
        parser.error("--rows needs --print, as a page takes only whole tables")
    elif "PROXQN_DATA" not in os.environ:
        parser.error("set PROXQN_DATA to the folder of public data that docs/api.md describes")
    else:
        subprocess.run([sys.executable, "-m", "proxqn", "compile"], check=True)  # so that no timed run compiles
        if failed := rerun(names, pages):
            sys.exit("These failed, and their tables are as they were: " + ", ".join(failed))


if __name__ == "__main__":
    main()
