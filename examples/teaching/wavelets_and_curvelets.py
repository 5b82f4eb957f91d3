r"""
Why wavelets fail on missing traces
===================================

To fill dead traces by sparsity, we look for few coefficients :math:`x` of a frame :math:`F` that fit the live ones:

.. math:: \min_x\ \tfrac12 \|R\, F^H x - y\|^2 + \lambda \|x\|_1.

That the gather is sparse in the frame is not enough. The gather *with its gaps* must be less sparse, or the gaps stay.
"""

# %%
# One atom of each frame
# ----------------------
# We synthesise from a single coefficient of a fine scale. The wavelet is about two traces wide, so it can describe the
# edge of a gap cheaply, and nothing asks for the gap to be filled. The curvelet runs along an event for many traces. To
# fit it on the live ones is to predict it on the dead ones.
import numpy as np
import pylops
from matplotlib import pyplot as plt

import proxqn
from operators import Curvelet

gather = proxqn.problems.shot_gather((64, 128), events=4)
live = np.random.default_rng(0).random(64) < 0.6
R = pylops.Restriction(gather.shape, np.flatnonzero(live), axis=0)
frames = {
    "wavelet": pylops.signalprocessing.DWT2D(gather.shape, wavelet="db2", level=3),
    "curvelet": Curvelet(gather.shape),
}

point = np.zeros(gather.shape)
point[32, 64] = 1
axes = plt.subplots(1, 2, figsize=(7, 4), sharey=True, layout="constrained")[1]
for ax, (name, F) in zip(axes, frames.items(), strict=True):
    coefficients = F.matvec(point.ravel())
    atom = F.rmatvec(coefficients * (np.arange(coefficients.size) == abs(coefficients).argmax())).reshape(gather.shape)
    ax.imshow(atom.T / abs(atom).max(), cmap="gray", vmin=-1, vmax=1, aspect="auto")
    ax.set(title=f"one {name}", xlabel="trace", xlim=(12, 52), ylim=(84, 44))
axes[0].set_ylabel("sample")
plt.show()

# %%
# Filling
# -------
# The scores are on the dead traces alone. With wavelets the stripes remain, and the score is near that of leaving them
# empty, which is 0 dB. With curvelets the events carry on through the gaps.
y = R.matvec(gather.ravel())
panels = {"input": gather * live[:, None]}
for name, F in frames.items():
    Op = R * F.H
    result = proxqn.solve(Op, y, 0.003 * proxqn.lam_max(Op, y), tol=1e-3, certify=False)
    filled = F.rmatvec(result.x.ravel()).reshape(gather.shape)
    panels[f"{name}s: {proxqn.seismic.snr(gather[~live], filled[~live]):.1f} dB"] = filled
proxqn.plot.gathers(panels)
plt.show()

# %%
# Try this
# --------
# Give ``panels["input"]`` to ``proxqn.seismic.interpolate``, which learns local plane waves in place of a fixed frame.
