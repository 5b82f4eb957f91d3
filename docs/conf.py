"""The configuration of `make docs`."""

import sys
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import proxqn

sys.path.append(str(Path(__file__).parent))

project = "proxqn"
version = release = proxqn.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_gallery.gen_gallery", "drawing"]
html_theme = "furo"
html_show_copyright = False
default_role = "py:obj"
suppress_warnings = ["config.cache"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
exclude_patterns = ["lessons/*.ipynb"]

_LESSONS = (
    "compressed_sensing spike_deconvolution choosing_lam pareto_curve constrained_deblurring total_variation "
    "blocky_impedance waveform_inversion wavelets_and_curvelets aliasing sparse_classifier own_penalty conditioning "
    "rank_one_metric imro_metric"
)
sphinx_gallery_conf = {
    "examples_dirs": "../examples/teaching",
    "gallery_dirs": "lessons",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in _LESSONS.split()]),
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "min_reported_time": float("inf"),
}
