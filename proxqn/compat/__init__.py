"""PyLops' sparse solvers, with its arguments and its return values, on proxqn's methods."""

from proxqn.compat.bregman import splitbregman
from proxqn.compat.pareto import spgl1
from proxqn.compat.thresholding import fista, ista

__all__ = ["fista", "ista", "spgl1", "splitbregman"]
