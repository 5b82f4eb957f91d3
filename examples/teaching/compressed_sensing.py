r"""
Compressed sensing
==================

Can a signal be recovered from a third of its samples? Not in general, as there are three unknowns for each equation.
But if it has only a few large coefficients :math:`x` in some basis :math:`W`, it is found by

.. math:: \min_x\ \tfrac12 \|R\, W^H x - y\|^2 + \lambda \|x\|_1,

where :math:`R` picks the samples :math:`y`. Of all the signals that fit them, the l1 norm prefers a sparse one.
"""

# %%
# The signal and its samples
# --------------------------
# We take a smooth signal with one jump, and keep samples at random places.
import numpy as np
import pylops
from matplotlib import pyplot as plt

import proxqn

n = 1024
t = np.linspace(0, 1, n)
signal = np.sin(9 * t**2) + (t > 0.6)
kept = np.sort(np.random.default_rng(0).permutation(n)[: n // 3])
R = pylops.Restriction(n, kept)
y = R * signal

# %%
# Why it is sparse
# ----------------
# On the left, the samples leave gaps of every length. On the right are the sizes of the signal's values and of its
# wavelet coefficients, sorted. The values hardly fall. The coefficients fall by three decades within the first
# hundred, so there are far fewer real unknowns than samples.
W = pylops.signalprocessing.DWT(n, wavelet="db4", level=5)

left, right = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")[1]
left.plot(t[kept], y, ".", markersize=3)
left.set(title="341 samples of 1024", xlabel="time", ylabel="value")
right.semilogy(np.sort(abs(signal))[::-1], label="values")
right.semilogy(np.sort(abs(W * signal))[::-1], label="wavelet coefficients")
right.set(title="sorted by size", xlabel="rank", ylabel="size", ylim=(1e-6, 20))
right.legend()
plt.show()

# %%
# Solving
# -------
# The operator is composed as it is written. There is no step size to choose, and ``gap`` bounds how far the objective
# can still be above its minimum.
result = proxqn.solve(R * W.H, y, 0.02)
print(result)

# %%
# Where the signal is smooth, the recovered curve lies on the true one. It rings at the jump, and at the ends, which the
# periodic wavelets see as another jump. Fine wavelets are needed there, and many of them have no sample under them.
ax = proxqn.plot.recovery(signal, W.H * result.x)
ax.set(title=f"from {np.count_nonzero(result.x)} coefficients", xlabel="sample", ylabel="value")
plt.show()

# %%
# Try this
# --------
# Keep a tenth of the samples, and see where the recovery breaks first. Then replace ``W`` by ``pylops.Identity(n)``.
# Why does the answer stay at zero between the samples?
