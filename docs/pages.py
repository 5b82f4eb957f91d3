"""The examples in a page of the manual."""

import re
import shlex
from pathlib import Path

from proxqn import cli


def examples(page):
    """Return the language and the code of each Python or shell block."""
    return re.findall("```(python|sh)\n(.*?)```", Path(page).read_text(encoding="utf-8"), re.S)


def run(page):
    """Run the blocks in order, in the working folder, and return the names that they define.

    Each line of a shell block is a ``proxqn`` command.
    """
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            if cli.main(shlex.split(line)[1:]):
                raise RuntimeError(f"{page}: this failed: {line}")
    return names
