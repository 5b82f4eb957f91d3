r"""
Total variation
===============

Many images are flat between sharp edges. They are not sparse, but their gradient is, so the l1 norm goes on that:

.. math:: \min_x\ \tfrac12 \|M x - y\|^2 + \lambda \sum_i \|(\nabla x)_i\|.

A steep edge costs no more than a gentle ramp of the same height, so this penalty has no reason to blur it.
"""

# %%
# In one dimension
# ----------------
# Compare it with the sum of *squared* differences, which is Tikhonov's penalty on :math:`D x`. The
# squares spread each jump over many samples, and still leave ripples. Total variation is exactly flat between jumps.
# Its price is a slight loss of height on the narrow block.
import numpy as np
import pylops
from matplotlib import pyplot as plt

import proxqn

rng = np.random.default_rng(0)
steps = np.repeat([0.0, 1.0, 0.3, 1.5, 0.5], [70, 80, 70, 20, 60])
noisy = steps + 0.15 * rng.normal(size=steps.size)
identity, D = pylops.Identity(steps.size), pylops.FirstDerivative(steps.size, kind="forward")
penalties = {
    "squared differences": proxqn.Tikhonov(20, D),
    "total variation": proxqn.TotalVariation(1.0, steps.size),
}

axes = plt.subplots(1, 2, figsize=(10, 3.5), sharey=True, layout="constrained")[1]
for ax, (title, penalty) in zip(axes, penalties.items(), strict=True):
    ax.plot(noisy, ".", color="0.7", markersize=3, label="data")
    ax.plot(proxqn.solve(identity, noisy, prox=penalty).x, "C3", label="result")
    ax.set(title=title, xlabel="sample")
axes[0].set_ylabel("value")
axes[0].legend()
plt.show()

# %%
# In two dimensions
# -----------------
# Now only 15 % of the pixels of an image are known. The isotropic form charges the length of an edge, whatever its
# direction, and fills the disc with a smooth outline. The anisotropic one adds an edge's width and height,
# so a staircase costs no more than a slant, and the disc comes out in blocks.
rows, columns = np.indices((96, 96))
image = 1.0 * (np.hypot(rows - 34, columns - 34) < 24) + 0.6 * ((abs(rows - 70) < 16) & (abs(columns - 70) < 16))
M = pylops.Restriction(image.size, np.flatnonzero(rng.random(image.size) < 0.15))
y = M * image.ravel()

pictures = {"true": image, "known pixels": M.H * y}
for title, isotropic in (("isotropic", True), ("anisotropic", False)):
    pictures[title] = proxqn.solve(M, y, prox=proxqn.TotalVariation(0.02, image.shape, isotropic), tol=1e-3).x

axes = plt.subplots(1, 4, figsize=(11, 3.2), layout="constrained")[1]
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture.reshape(image.shape), cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()

# %%
# Try this
# --------
# Add a ramp to ``steps``, and see it turn into a staircase. Then try
# ``Analysis(L1(lam), pylops.SecondDerivative(steps.size))``, which favours straight pieces.
