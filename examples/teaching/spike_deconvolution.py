r"""
Spike deconvolution
===================

A seismic trace is a few reflections :math:`x`, each smeared by the source wavelet :math:`w`. The wavelet has no low
and no high frequencies, so the convolution cannot simply be undone. Sparsity supplies what is missing:

.. math:: \min_x\ \tfrac12 \|w * x - y\|^2 + \lambda \|x\|_1.
"""

# %%
# The trace
# ---------
# The picture shows eight reflections and the noisy trace that they make. The pair near sample 200 is closer than the
# wavelet is wide, and looks like one event.
import numpy as np
import pylops
from matplotlib import pyplot as plt

import proxqn

n = 400
spikes = np.zeros(n)
spikes[[40, 90, 130, 196, 204, 270, 310, 360]] = 1, -0.6, 0.4, 0.9, 0.7, -1, 0.3, 0.6
wavelet, _, centre = pylops.utils.wavelets.ricker(0.002 * np.arange(41), 20)
C = pylops.signalprocessing.Convolve1D(n, wavelet, offset=centre)
y = C * spikes + 0.02 * np.random.default_rng(0).normal(size=n)

ax = plt.subplots(figsize=(9, 3.5), layout="constrained")[1]
ax.plot(y, label="trace")
ax.vlines(np.arange(n), 0, spikes, color="k", label="reflections")
ax.set(title="the data, and what made it", xlabel="sample", ylabel="amplitude")
ax.legend()
plt.show()

# %%
# Finding the spikes, and then their size
# ---------------------------------------
# ``lam_max`` is the weight from which the answer is zero, so weights are best chosen as a share of it. The penalty
# shrinks each spike that it keeps. ``debias`` undoes that, by least squares on the spikes that were found.
result = proxqn.solve(C, y, 0.05 * proxqn.lam_max(C, y))
refitted = proxqn.debias(C, y, result.x)

# %%
# In the upper panel the close pair is resolved, but the red spikes are shorter than the grey ones. In the lower one
# they have regained their size. The close pair is the hardest, and some of it has leaked to its neighbours.
axes = plt.subplots(2, 1, figsize=(9, 5), sharex=True, sharey=True, layout="constrained")[1]
proxqn.plot.recovery(spikes, result.x, axes[0]).set(title="l1 solution", ylabel="amplitude")
proxqn.plot.recovery(spikes, refitted, axes[1]).set(title="refitted", xlabel="sample", ylabel="amplitude")
plt.show()

# %%
# Try this
# --------
# Move the close pair together until it merges, and then lower the noise. Or add 5 to a few samples of ``y``, and
# compare the result with that of ``loss="absolute"``.
