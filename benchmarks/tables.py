"""What a benchmark yields, and its Markdown: a `Head`, a tuple of cells for each row, and sentences."""

import re
from pathlib import Path

import numpy as np
from scipy.stats import gmean

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"(<!-- benchmark: (\S+) -->\n).*?(<!-- end -->)", re.S)


class Head:
    """The titles of the columns. It starts a table."""

    def __init__(self, *titles):
        self.titles = titles


def figure(value, digits=3):
    """Round to so many significant digits, without an exponent."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def percent(share):
    return f"{100 * share:.0f} %"


def ratio(value):
    return f"{value:.0f}×" if value >= 10 else f"{value:.1f}×"


def summary(gains):
    """Yield a table of how each named list of gains is spread. A gain is the peer's cost over ours."""
    yield Head("gain in", "problems", "geometric mean", "median", "least", "most")
    for name, values in gains.items():
        yield name, len(values), *(ratio(statistic(values)) for statistic in (gmean, np.median, min, max))


def _row(cells):
    return "| " + " | ".join(map(str, cells)) + " |\n"


def markdown(item):
    if isinstance(item, Head):
        return "\n" + _row(item.titles) + "|---" * len(item.titles) + "|\n"
    return f"\n{item}\n" if isinstance(item, str) else _row(item)


def pages(folder):
    """Return the page that shows each benchmark, by the benchmark's name."""
    return {
        block[2]: page for page in sorted(folder.glob("*.md")) for block in _BLOCK.finditer(page.read_text("utf-8"))
    }


def write(page, name, text):
    """Put `text` between the marks of this benchmark."""

    def renewed(block):
        return f"{block[1]}{text}\n{block[3]}" if block[2] == name else block[0]

    draft = page.with_suffix(".part")
    draft.write_text(_BLOCK.sub(renewed, page.read_text("utf-8")), "utf-8")
    draft.replace(page)
