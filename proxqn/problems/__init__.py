"""Standard test problems, as PyLops operators."""

from proxqn.problems.catalogue import sparco, sparco_list
from proxqn.problems.functions import d_norm, distance_geometry, log_barrier, log_determinant, smoothed_l1
from proxqn.problems.instance import Instance
from proxqn.problems.papers import becker_fadili, frequency_slice, l1testpack, trustspa_spikes
from proxqn.problems.signals import shot_gather

__all__ = [
    "Instance",
    "d_norm",
    "distance_geometry",
    "log_barrier",
    "log_determinant",
    "smoothed_l1",
    "becker_fadili",
    "frequency_slice",
    "l1testpack",
    "shot_gather",
    "sparco",
    "sparco_list",
    "trustspa_spikes",
]
