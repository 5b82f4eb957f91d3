# %% [markdown]
# # Choosing lam on the Pareto curve
# Each lam trades the residual against the l1 norm. If the noise level is known, bpdn finds the lam that meets it.

# %%
import numpy as np
from matplotlib import pyplot as plt

import proxqn

p = proxqn.problems.trustspa_spikes(128, 512, 12)
noise = np.linalg.norm(p.y - p.Op * p.x_true)
results = proxqn.path(p.Op, p.y, proxqn.lam_max(p.Op, p.y) * np.geomspace(1, 1e-3, 25))

# %%
plt.plot([abs(r.x).sum() for r in results], [np.linalg.norm(p.Op * r.x - p.y) for r in results], ".-")
chosen = proxqn.bpdn(p.Op, p.y, noise)
plt.plot(chosen.objective, noise, "r*", markersize=12)
plt.gca().set(xlabel="l1 norm", ylabel="residual", title=f"bpdn chooses lam = {chosen.lam:.3g}")
plt.show()
