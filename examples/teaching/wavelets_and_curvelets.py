# %% [markdown]
# # Why wavelets fail on missing traces
# A fine wavelet fits inside one trace, so a gap is sparsest when left empty. A curvelet runs along an event
# for many traces, and carries it across the gap.

# %%
import numpy as np
from matplotlib import pyplot as plt

import proxqn

gather = proxqn.problems.shot_gather((64, 128), events=4)
live = np.random.default_rng(0).random(64) < 0.6
panels = {"input": gather * live[:, None]}

# %%
for frame in ("wavelet", "curvelet"):
    filled = proxqn.seismic.interpolate(panels["input"], frame=frame).data
    panels[f"{frame}: {proxqn.seismic.snr(gather[~live], filled[~live]):.1f} dB"] = filled
proxqn.plot.gathers(panels)
plt.show()
