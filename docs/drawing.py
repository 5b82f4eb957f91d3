"""A Sphinx extension. A page that shows pictures/NAME.png gets it from the first figure that its own code draws.

The pictures are kept with the pages, so that they show in the repository too.
"""

import io
import re
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

_UNSEEN = 0.002  # a mean change of colour. Rounding on another machine should not change a file.


def _drawn(text):
    plt.close("all")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
        exec("\n".join(re.findall("```python\n(.*?)```", text, re.S)), {})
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
    for page in sorted(Path(folder).glob("*.md")):
        text, name = page.read_text(encoding="utf-8"), f"pictures/{page.stem}.png"
        if f"({name})" in text and not _is_as_kept(picture := _drawn(text), page.parent / name):
            (page.parent / name).write_bytes(picture)


def setup(app):
    app.connect("builder-inited", lambda app: draw(app.srcdir))
