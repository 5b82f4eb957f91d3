r"""
How IMRO-2D builds its metric
=============================

Newton's method would use the Hessian :math:`H = A^T A`, but its prox is too hard. IMRO-2D (Karimi and Vavasis) uses

.. math:: B = \sigma I - u u^T,

chosen so that :math:`v^T B v = v^T H v` for all :math:`v` on the plane of the gradient and the last step. Here we build
it by hand, and check that the library takes the same step.
"""

# %%
# Two iterates
# ------------
# With its three options off, ``imro2d`` follows the paper. We record its first iterates.
import numpy as np
from matplotlib import pyplot as plt

import proxqn

rng = np.random.default_rng(0)
A = rng.normal(size=(60, 20)) * np.geomspace(1, 0.1, 20)
y, h = rng.normal(size=60), proxqn.L1(0.05)
paper = {"subgradient": False, "continuation": False, "line_search": False}

iterates = []
proxqn.imro2d(A, y, prox=h, tol=0, niter=5, callback=iterates.append, **paper)
previous, x, following = iterates[2:]
gradient = A.T @ (A @ x - y)

# %%
# The Hessian on the plane
# ------------------------
# In an orthonormal basis of the plane, H is a 2 × 2 matrix. It costs one new product with A, as that of the last step
# is known. :math:`\sigma` is its larger eigenvalue. u lies along the other eigenvector, and takes away the difference.
basis = np.linalg.qr(np.column_stack([gradient, x - previous]))[0]
on_plane = (A @ basis).T @ (A @ basis)
(least, sigma), vectors = np.linalg.eigh(on_plane)
u = np.sqrt(sigma - least) * basis @ vectors[:, 0]
B = sigma * np.eye(20) - np.outer(u, u)

# %%
# On the left is the curvature along each direction of the plane. B lies exactly on H. FISTA's constant
# :math:`\|A\|^2` is far above both, and its steps are shorter by that ratio. On the right, the directions turn from
# the gradient out of the plane. There B is only a guess, which is why the library adds a line search by default.
outside = np.linalg.svd(basis)[0][:, 2]
angles = np.linspace(0, np.pi, 200)
axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")[1]
for ax, second, title in zip(axes, (basis[:, 1], outside), ("on the plane", "out of the plane"), strict=True):
    directions = np.outer(basis[:, 0], np.cos(angles)) + np.outer(second, np.sin(angles))
    ax.plot(np.degrees(angles), np.sum((A @ directions) ** 2, axis=0), color="0.7", linewidth=4, label="Hessian")
    ax.plot(np.degrees(angles), np.sum(directions * (B @ directions), axis=0), "C3", label="B")
    ax.axhline(np.linalg.norm(A, 2) ** 2, linestyle="--", label="FISTA")
    ax.set(title=title, xlabel="degrees from the gradient", ylim=0)
axes[0].set_ylabel("curvature")
axes[0].legend()
plt.show()

# %%
# The step
# --------
# The next iterate is the prox, in the metric B, of the Newton point. It is the library's to rounding.
by_hand = proxqn.prox_metric(h, x - np.linalg.solve(B, gradient), sigma, u, sign=-1)
print(f"distance to the library's iterate: {np.linalg.norm(by_hand - following):.0e}")

# %%
# Try this
# --------
# Set the weight to 0, and compare the iterates with those of ``scipy.sparse.linalg.cg`` on the normal equations.
