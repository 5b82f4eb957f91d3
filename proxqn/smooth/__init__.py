"""Conjugate-gradient methods for smooth functions, after S. Karimi's thesis (Waterloo, 2013).

Each is a ``method`` for `scipy.optimize.minimize`, and can be called directly in the same way.
"""

from proxqn.smooth.accelerated import nesterov
from proxqn.smooth.conjugate import nonlinear_cg
from proxqn.smooth.subspace_cg import cgso

__all__ = ["cgso", "nesterov", "nonlinear_cg"]
