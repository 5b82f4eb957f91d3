# %% [markdown]
# # The geometry of a rank-one metric
# A prox finds where a level set of the metric touches one of the penalty. A rank-one term stretches the
# circles into ellipses, so the step can follow a narrow valley and still land on an axis.

# %%
import numpy as np
from matplotlib import pyplot as plt

import proxqn

centre, h = np.array([1.5, 1.0]), proxqn.L1(0.6)
grid = np.mgrid[-1:3:100j, -1:3:100j]
offset = grid - centre[:, None, None]

# %%
for ax, u in zip(plt.subplots(1, 2, figsize=(9, 4.5))[1], ([0.0, 0.0], [0.3, 0.8]), strict=True):
    ax.contour(*grid, (offset**2).sum(0) - np.tensordot(u, offset, 1) ** 2, 12, colors="C0")
    ax.contour(*grid, abs(grid).sum(0), 6, colors="0.7")
    ax.plot(*centre, "o", *proxqn.prox_metric(h, centre, 1.0, u, sign=-1), "r*", markersize=12)
    ax.set(title=f"prox (star) in the metric I - u uᵀ, u = {u}", aspect="equal")
plt.show()
