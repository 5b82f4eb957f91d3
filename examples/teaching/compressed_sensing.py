# %% [markdown]
# # Compressed sensing
# A smooth signal has few large wavelet coefficients, so a third of its samples is enough to find them.

# %%
import numpy as np
import pylops
from matplotlib import pyplot as plt

import proxqn

n = 1024
t = np.linspace(0, 1, n)
signal = np.sin(9 * t**2) + (t > 0.6)
R = pylops.Restriction(n, np.sort(np.random.default_rng(0).permutation(n)[: n // 3]))
DWT = pylops.signalprocessing.DWT(n, wavelet="db4", level=5)

# %%
result = proxqn.imro2d(R * DWT.H, R * signal, 0.02)
proxqn.plot.recovery(signal, DWT.H * result.x).set_title(str(result), fontsize=8)
plt.show()
