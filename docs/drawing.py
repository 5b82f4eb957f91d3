"""A Sphinx extension. A page that shows pictures/NAME.png gets it from its own examples.

The picture is the file qc.png if they write that, and otherwise their first figure. It is kept with the pages,
so that it shows in the repository too.
"""

import io
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np
import pages
from matplotlib import pyplot as plt

_UNSEEN = 0.002  # a mean change of colour. Rounding on another machine should not change a file.
_COMMAND_PLOT = Path("qc.png")


def _drawn(page):
    plt.close("all")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
        pages.run(page)
        if _COMMAND_PLOT.exists():
            return _COMMAND_PLOT.read_bytes()
    picture = io.BytesIO()
    plt.figure(plt.get_fignums()[0]).savefig(picture, dpi=80)
    plt.close("all")
    return picture.getvalue()


def _is_as_kept(picture, path):
    if not path.exists():
        return False
    new, old = plt.imread(io.BytesIO(picture)), plt.imread(path)
    return new.shape == old.shape and np.mean(abs(new - old)) < _UNSEEN


def draw(folder):
    plt.switch_backend("agg")
    for page in sorted(Path(folder).resolve().glob("*.md")):
        text, name = page.read_text(encoding="utf-8"), f"pictures/{page.stem}.png"
        if f"({name})" in text and not _is_as_kept(picture := _drawn(page), page.parent / name):
            (page.parent / name).write_bytes(picture)


def setup(app):
    app.connect("builder-inited", lambda app: draw(app.srcdir))
