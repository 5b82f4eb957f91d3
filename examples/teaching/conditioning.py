# %% [markdown]
# # Heaviside and conditioning
# Neighbouring steps are nearly parallel, so gradient methods crawl. Curvature helps; cached columns end it.

# %%
from matplotlib import pyplot as plt

import proxqn

p = proxqn.problems.sparco(9)
runs = [proxqn.solve(p.Op, p.y, 0.1, m, tol=0, niter=400) for m in ("fista", "imro2d", "prox_lbfgs", "working_set")]

# %%
proxqn.plot.convergence(runs)
plt.show()
