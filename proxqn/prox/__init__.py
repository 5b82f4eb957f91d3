"""Penalties, and their prox in a diagonal ± low-rank metric."""

from proxqn.prox.analysis import Analysis, TotalVariation, TotalVariationBall
from proxqn.prox.compound import Shifted, Stacked, Tikhonov
from proxqn.prox.concave import MCP, LogSum
from proxqn.prox.coupled import L1Ball, Linf, Max, Simplex
from proxqn.prox.groups import GroupL1
from proxqn.prox.metric import prox_metric
from proxqn.prox.nuclear import Nuclear
from proxqn.prox.separable import L1, Box, ElasticNet, Hinge, LinfBall, Positive

__all__ = [
    "L1",
    "Analysis",
    "Box",
    "ElasticNet",
    "GroupL1",
    "Hinge",
    "L1Ball",
    "Linf",
    "LinfBall",
    "LogSum",
    "MCP",
    "Max",
    "Nuclear",
    "Positive",
    "Shifted",
    "Simplex",
    "Stacked",
    "Tikhonov",
    "TotalVariation",
    "TotalVariationBall",
    "prox_metric",
]
