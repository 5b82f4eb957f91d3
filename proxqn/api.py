"""The public names of `proxqn`."""

from proxqn.core.substitution import with_fast_wavelets
from proxqn.losses import Huber, Loss, Poisson
from proxqn.prox import (
    L1,
    MCP,
    Analysis,
    Box,
    ElasticNet,
    GroupL1,
    Hinge,
    L1Ball,
    Linf,
    LinfBall,
    LogSum,
    Max,
    Nuclear,
    Positive,
    Shifted,
    Simplex,
    Stacked,
    Tikhonov,
    TotalVariation,
    TotalVariationBall,
    prox_metric,
)
from proxqn.result import (
    AdjointWarning,
    Choice,
    ChoiceWarning,
    ConvergenceWarning,
    NonconvexWarning,
    Result,
    ShapeWarning,
)
from proxqn.run.backends import on_any_backend
from proxqn.solvers.choice import choose_lam
from proxqn.solvers.debias import debias
from proxqn.solvers.fimro import fimro
from proxqn.solvers.fista import fista
from proxqn.solvers.gpsr import gpsr
from proxqn.solvers.imro1d import imro1d
from proxqn.solvers.imro2d import imro2d
from proxqn.solvers.ista import ista
from proxqn.solvers.minimize import minimize
from proxqn.solvers.pareto import bpdn, lasso
from proxqn.solvers.path import lam_max, path
from proxqn.solvers.pgcg import pgcg
from proxqn.solvers.prox_lbfgs import prox_lbfgs
from proxqn.solvers.quadratic import pgcg_quadratic
from proxqn.solvers.solve import solve
from proxqn.solvers.sparsa import sparsa
from proxqn.solvers.trustspa import trustspa
from proxqn.solvers.working_set import working_set
from proxqn.solvers.zerosr1 import zerosr1

__all__ = [
    "AdjointWarning",
    "Analysis",
    "Box",
    "Choice",
    "ChoiceWarning",
    "ConvergenceWarning",
    "ElasticNet",
    "GroupL1",
    "Hinge",
    "Huber",
    "L1",
    "L1Ball",
    "Linf",
    "LinfBall",
    "LogSum",
    "Loss",
    "MCP",
    "Max",
    "NonconvexWarning",
    "Nuclear",
    "Poisson",
    "Positive",
    "Result",
    "ShapeWarning",
    "Shifted",
    "Simplex",
    "Stacked",
    "Tikhonov",
    "TotalVariation",
    "TotalVariationBall",
    "bpdn",
    "choose_lam",
    "debias",
    "fimro",
    "fista",
    "gpsr",
    "imro1d",
    "imro2d",
    "ista",
    "lam_max",
    "lasso",
    "minimize",
    "on_any_backend",
    "path",
    "pgcg",
    "pgcg_quadratic",
    "prox_lbfgs",
    "prox_metric",
    "solve",
    "sparsa",
    "trustspa",
    "with_fast_wavelets",
    "working_set",
    "zerosr1",
]
