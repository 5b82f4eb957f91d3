"""The first Viking shot in curvelets: products and seconds to a relative objective error of 1e-4."""

import os

import numpy as np
import pylops
import segyio
from peers import contenders, measure
from suite import Case, l1

import proxqn
from operators import Curvelet

with segyio.open(os.path.join(os.environ["PROXQN_DATA"], "segy/viking_small.segy"), ignore_geometry=True) as file:
    shot = file.trace.raw[:120].astype(float)
R = pylops.Restriction(shot.shape, np.sort(np.random.default_rng(0).permutation(120)[:72]), axis=0)
Op, y = R * Curvelet(shot.shape).H, R.matvec(shot.ravel())
case = l1(Case(Op, y, None, 0), 1e-3 * proxqn.lam_max(Op, y))
best = proxqn.solve(Op, y, prox=case.penalty, tol=0, niter=300)
proxqn.imro2d(Op, y, prox=case.penalty, tol=0, niter=2)  # Loads the kernels.
runs = contenders(case, best.x, 1.0)
for name in ("solve", "imro2d", "pylops.fista"):
    print(
        "{}: {} products, {:.1f} s, reached: {}".format(name, *measure(runs[name], case, best.objective * 1.0001, 60))
    )
