r"""
Choosing lam on the Pareto curve
================================

Each weight :math:`\lambda` trades the residual :math:`\|A x - y\|` against :math:`\|x\|_1`, and the best trades form
the Pareto curve. If the norm :math:`\sigma` of the noise is known, there is no point in fitting more closely:

.. math:: \min_x\ \|x\|_1 \quad \text{subject to} \quad \|A x - y\| \le \sigma.
"""

# %%
# Tracing the curve
# -----------------
# There are twelve spikes among 512 unknowns, and 128 noisy measurements. ``path`` solves for many weights, each from
# the last. ``bpdn`` goes straight to the weight that meets the noise.
import numpy as np
from matplotlib import pyplot as plt

import proxqn

problem = proxqn.problems.trustspa_spikes(128, 512, 12)
A, y, truth = problem.Op, problem.y, problem.x_true
sigma = np.linalg.norm(y - A * truth)

weights = proxqn.lam_max(A, y) * np.geomspace(1, 1e-3, 30)
results = proxqn.path(A, y, weights)
chosen = proxqn.bpdn(A, y, sigma)

# %%
# Reading it
# ----------
# On the left, the residual falls as the l1 norm grows. The star is where it reaches the noise, and all that is fitted
# beyond it is noise. On the right is the error of x, which a user cannot see. It is least near the star: larger weights
# shrink the spikes, and smaller ones add false spikes.
left, right = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")[1]
left.semilogy([abs(r.x).sum() for r in results], [np.linalg.norm(A * r.x - y) for r in results], ".-", label="path")
left.plot(chosen.objective, sigma, "r*", markersize=12, label="bpdn")
left.set(title="the Pareto curve", xlabel="l1 norm of x", ylabel="norm of the residual")
left.legend()
right.loglog(weights, [np.linalg.norm(r.x - truth) for r in results], ".-")
right.plot(chosen.lam, np.linalg.norm(chosen.x - truth), "r*", markersize=12)
right.set(title="the true error", xlabel="lam", ylabel="norm of x - truth")
plt.show()

# %%
# Try this
# --------
# Give ``bpdn`` half and twice the true ``sigma``, and count the non-zeros. Which mistake costs more?
