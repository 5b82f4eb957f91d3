r"""
Deblurring with constraints
===========================

A blur :math:`C` nearly wipes out fine detail, so undoing it amplifies the noise. Knowing the range of the pixels holds
that back, with no weight to choose:

.. math:: \min_x\ \tfrac12 \|C x - y\|^2 \quad \text{subject to} \quad 0 \le x \le 1.
"""

# %%
# The data
# --------
# A white ball with black patches is blurred, and a little noise is added.
import numpy as np
import pylops
from matplotlib import pyplot as plt

import proxqn

image = proxqn.problems.signals.ball(64)
C = pylops.Smoothing2D((7, 7), image.shape)
y = C * image + 0.01 * np.random.default_rng(0).normal(size=image.shape)

# %%
# Three amounts of knowledge
# --------------------------
# A constraint is a penalty that is 0 inside a set and infinite outside it, so it goes in ``prox``. Plain least squares
# is stopped after 100 steps, as it only gets worse.
pictures = {
    "blurred": y,
    "least squares": proxqn.solve(C, y, 0, tol=0, niter=100).x,
    "x ≥ 0": proxqn.solve(C, y, prox=proxqn.Positive(), tol=0, niter=100).x,
    "0 ≤ x ≤ 1": proxqn.solve(C, y, prox=proxqn.Box(0, 1)).x,
}

# %%
# Least squares is full of noise. The lower bound clears the background, because the truth lies on that bound there,
# but inside the ball the noise is still free. With both bounds, one holds nearly every pixel, and the edge is sharp.
axes = plt.subplots(1, 4, figsize=(11, 3.2), layout="constrained")[1]
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set(title=f"{title}: {proxqn.seismic.snr(image, picture):.0f} dB", xticks=[], yticks=[])
plt.show()

# %%
# Try this
# --------
# Make the ball half as bright, so that the upper bound no longer touches it. Then pass
# ``prox=[proxqn.TotalVariation(0.002, image.shape), proxqn.Box(0, 1)]``.
