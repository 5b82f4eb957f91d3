"""PyLops' sparse solvers, with its arguments and its return values, and with as good a picture."""

from proxqn.compat.bregman import splitbregman
from proxqn.compat.pareto import spgl1
from proxqn.compat.route import Route, last_route
from proxqn.compat.thresholding import fista, ista

__all__ = ["Route", "fista", "ista", "last_route", "spgl1", "splitbregman"]
