r"""
The prox in a rank-one metric
=============================

A proximal method moves to the point that is cheap under the penalty :math:`h` and near a target :math:`c`. "Near" is
measured in a metric :math:`B`:

.. math:: \operatorname{prox}_h^B(c) = \arg\min_z\ h(z) + \tfrac12 (z - c)^T B\, (z - c).

With :math:`B = I` and the l1 norm this is soft thresholding. With a full matrix it is as hard as the problem itself.
:math:`B = I - u u^T` lies between: it can describe a valley, and it takes a search for only one number.
"""

# %%
# Two metrics
# -----------
# The prox lies where a level set of the metric, in blue, touches one of the l1 norm, in grey. On the left the level
# sets are circles, and each entry shrinks by the same amount. On the right they are stretched along u. Moving that way
# is cheap, so the star travels further and lands on an axis: one entry is exactly zero.
import numpy as np
from matplotlib import pyplot as plt

import proxqn

centre, h, u = np.array([1.5, 1.0]), proxqn.L1(0.5), np.array([0.3, 0.7])
grid = np.mgrid[-1:3:200j, -1:3:200j]
offset = grid - centre[:, None, None]

axes = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")[1]
for ax, vector, title in zip(axes, (0 * u, u), ("B = I", "B = I - u uᵀ"), strict=True):
    distance = np.sqrt((offset**2).sum(axis=0) - np.tensordot(vector, offset, 1) ** 2)
    ax.contour(*grid, distance, 8, colors="C0")
    ax.contour(*grid, abs(grid).sum(axis=0), 8, colors="0.75")
    ax.plot(*centre, "o", label="target c")
    ax.plot(*proxqn.prox_metric(h, centre, 1.0, vector, sign=-1), "r*", markersize=14, label="prox")
    ax.set(title=title, xlabel="z₁", ylabel="z₂", aspect="equal")
axes[0].legend()
plt.show()

# %%
# The search for one number
# -------------------------
# If :math:`\alpha = u^T (z - c)` were known, z would be the plain prox of :math:`c + \alpha u`. So we look for the
# :math:`\alpha` that gives itself back. The mismatch rises, and is straight between kinks at which an entry leaves or
# reaches zero. Newton's method is exact once it is on the right piece. The star marks the prox from above.
alphas = np.linspace(-4, 1, 300)
mismatch = [alpha - u @ (h.prox(centre + alpha * u, 1.0) - centre) for alpha in alphas]

ax = plt.subplots(figsize=(6, 3.5), layout="constrained")[1]
ax.plot(alphas, mismatch)
ax.axhline(0, color="0.75")
ax.plot(u @ (proxqn.prox_metric(h, centre, 1.0, u, sign=-1) - centre), 0, "r*", markersize=14)
ax.set(title="one equation in one unknown", xlabel="α", ylabel="α - uᵀ(z - c)")
plt.show()

# %%
# Try this
# --------
# Lengthen ``u`` towards 1. What happens to the ellipses, and to the slope of the mismatch? Why must it stay under 1?
