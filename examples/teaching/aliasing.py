r"""
Aliasing, and how to undo it
============================

An event of slowness :math:`p` has, at the frequency :math:`f`, the wavenumber :math:`k = f p`. Traces a distance
:math:`\Delta` apart cannot tell :math:`k` from :math:`k - 1 / \Delta`. So above

.. math:: f = \frac{1}{2\, p\, \Delta}

the event passes for one of another dip, and no method that looks at one frequency can know better.
"""

# %%
# One steep event
# ---------------
# It moves by three samples a trace. In the full gather, its spectrum is one line through the origin, which wraps round
# at the edge. With every other trace dead there is a second line, just as strong, which is the alias. As many dead
# traces at random places give only a weak haze. That is why sparsity fills random gaps, and fails on regular ones.
import numpy as np
from matplotlib import pyplot as plt

import proxqn

trace, sample = np.indices((49, 200))
phase = ((sample - 25 - 3 * trace) / 3.5) ** 2
gather = (1 - 2 * phase) * np.exp(-phase)
regular = np.arange(len(gather)) % 2 == 0
at_random = np.random.default_rng(0).permutation(regular)


def show(panels):
    axes = plt.subplots(2, 3, figsize=(10, 6), sharey="row", layout="constrained")[1]
    proxqn.plot.gathers(panels, axes[0])
    for ax, panel in zip(axes[1], panels.values(), strict=True):
        spectrum = abs(np.fft.fftshift(np.fft.rfft2(panel * np.hanning(len(panel))[:, None]), axes=0))
        ax.imshow(spectrum.T, extent=(-0.5, 0.5, 0.5, 0), aspect="auto", cmap="magma")
        ax.set(xlabel="wavenumber, cycles a trace", ylim=(0.25, 0))
    axes[1, 0].set_ylabel("frequency, cycles a sample")
    plt.show()


show({"full": gather, "every other trace": gather * regular[:, None], "random half": gather * at_random[:, None]})

# %%
# What gives the alias away
# -------------------------
# Only the true line passes through the origin: an event has one slowness at all frequencies, and its alias does not.
# ``interpolate`` learns the slownesses at the low frequencies, and carries them up. Linear interpolation averages two
# neighbours, so it puts two half events in each dead trace, and the alias stays. With the plane waves it is gone.
recorded = gather * regular[:, None]
filled = {
    "linear": proxqn.seismic.interpolate_linearly(recorded, regular),
    "plane waves": proxqn.seismic.interpolate(recorded).data,
}
scores = {name: proxqn.seismic.snr(gather[~regular], data[~regular]) for name, data in filled.items()}
show({"every other trace": recorded} | {f"{name}: {scores[name]:.0f} dB": data for name, data in filled.items()})

# %%
# Try this
# --------
# Keep one trace in four. Then filter out the frequencies under 0.08 cycles a sample first: why does that hurt?
