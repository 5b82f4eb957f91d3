r"""
Blocky impedance inversion
==========================

A post-stack section is the vertical derivative of the log impedance :math:`m`, convolved with a wavelet:
:math:`d = \tfrac12\, w * \partial_t m`. It holds neither the slow trend of m nor its sharp edges. A background model
:math:`m_0` from wells gives the first, and total variation gives the second:

.. math:: \min_m\ \tfrac12 \|G m - d\|^2 + \tfrac{\epsilon^2}{2} \|S m - m_0\|^2 + \lambda\, \mathrm{TV}(m),

where :math:`S` smooths in time.
"""

# %%
# The earth and its section
# -------------------------
# The layers are folded and cut by a fault. The section on the right shows only their boundaries, each as a wavelet.
import numpy as np
import pylops
from matplotlib import pyplot as plt

import proxqn

rng = np.random.default_rng(0)
dims = (120, 60)
time, trace = np.indices(dims)
depth = time + 5 * np.sin(trace / 10) - 8 * (trace > 38)
truth = np.array([0.0, 0.2, 0.1, 0.4, 0.25, 0.55, 0.45])[np.searchsorted([18, 35, 50, 62, 84, 100], depth)]

wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(25), 25)[0]
G = pylops.avo.poststack.PoststackLinearModelling(wavelet / 2, *dims)
section = G * truth + 0.005 * rng.normal(size=dims)

left, right = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")[1]
plt.colorbar(left.imshow(truth, aspect="auto"))
left.set(title="log impedance", xlabel="trace", ylabel="time sample")
right.imshow(section, cmap="gray", aspect="auto")
right.set(title="section", xlabel="trace")
plt.show()

# %%
# Posing it
# ---------
# Two squared terms are one, on stacked operators and stacked data. Total variation takes a weight for each axis. Layers
# run further sideways than down, so the lateral weight is the larger. For comparison we penalise the squared gradient.
S = pylops.Smoothing1D(31, dims, axis=0)
background = S * truth
Op = pylops.VStack([G, 0.3 * S])
y = np.concatenate([section.ravel(), 0.3 * background.ravel()])

smoothness = proxqn.Analysis(proxqn.ElasticNet(0, 0.02), pylops.Gradient(dims, kind="forward"))
blockiness = proxqn.TotalVariation([0.002, 0.004], dims, isotropic=False)
models = {
    title: proxqn.solve(Op, y, prox=penalty, tol=1e-3).x.reshape(dims)
    for title, penalty in (("smooth", smoothness), ("blocky", blockiness))
}

# %%
# The result
# ----------
# Both models fit the section. The smooth one has soft boundaries, and ripples within the layers. The blocky one has
# flat layers and a sharp fault. The trace on the right shows that it finds the values between the boundaries too.
axes = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")[1]
axes[2].plot(truth[:, 20], np.arange(dims[0]), color="0.75", linewidth=4, label="true")
for ax, (title, model) in zip(axes, models.items(), strict=False):
    ax.imshow(model, aspect="auto", vmin=truth.min(), vmax=truth.max())
    ax.set(title=f"{title}: {proxqn.seismic.snr(truth, model):.0f} dB", xlabel="trace")
    axes[2].plot(model[:, 20], np.arange(dims[0]), label=title)
axes[0].set_ylabel("time sample")
axes[2].set(title="trace 20", xlabel="log impedance")
axes[2].legend()
plt.show()

# %%
# Try this
# --------
# Set the lateral weight to 0, so that each trace is inverted alone. Then leave out the background: what is lost?
