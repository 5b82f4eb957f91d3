r"""
Choosing lam from the data
==========================

The best weight :math:`\lambda` is the one whose answer is nearest to the truth, and a user never has the truth. But
one can ask how well each answer would predict data that it has not seen. That is cross-validation.
"""

# %%
# Three weights
# -------------
# Spikes are smeared by a wavelet, and noise is added. Too small a weight explains the noise by false spikes. Too large
# a weight loses the true ones.
import numpy as np
import pylops
from matplotlib import pyplot as plt

import proxqn

rng = np.random.default_rng(1)
truth = rng.normal(size=600) * (rng.random(600) < 0.04)
wavelet, _, centre = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 35)
Op = pylops.signalprocessing.Convolve1D(600, wavelet, offset=centre)
y = Op * truth + 0.08 * rng.normal(size=600)

choice = proxqn.choose_lam(Op, y)

panels = plt.subplots(3, 1, figsize=(10, 6), sharex=True, sharey=True, layout="constrained")[1]
for panel, lam in zip(panels, choice.lam * np.array([0.05, 1, 10]), strict=True):
    panel.plot(np.flatnonzero(truth), truth[truth != 0], "o", color="0.6")
    panel.plot(proxqn.solve(Op, y, lam).x)
    panel.set_title(f"lam = {lam:.2g}")
plt.show()

# %%
# The score
# ---------
# The residual :math:`r` alone cannot choose, as it always falls with lam. Each non-zero lets the fit follow one more of
# the :math:`m` data, noise and all. Generalised cross-validation charges for that. With :math:`k` non-zeros, it scores
#
# .. math:: \frac{\|r\|^2}{(1 - k / m)^2}.
#
# On the left is the score, which needs only the data. On the right is the true error. Their least values lie close
# together, and both are flat there, so lam need not be exact.
weights = choice.lam * np.geomspace(16, 1 / 16, 17)
errors = [np.linalg.norm(result.x - truth) for result in proxqn.path(Op, y, weights)]

left, right = plt.subplots(1, 2, figsize=(10, 4), sharex=True, layout="constrained")[1]
proxqn.plot.choice(choice, ax=left)
right.loglog(weights, errors, ".-")
right.plot(choice.lam, np.linalg.norm(choice.result.x - truth), "r*", markersize=12)
right.set(title="the true error", xlabel="lam", ylabel="norm of x - truth")
plt.show()

# %%
# Try this
# --------
# Double the noise, and see how the chosen lam follows. Then take the noise away, and read the warning.
