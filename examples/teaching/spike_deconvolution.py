# %% [markdown]
# # Spike deconvolution
# The l1 norm finds where the spikes are, but shrinks them. Least squares on that support restores their size.

# %%
from matplotlib import pyplot as plt

import proxqn

p = proxqn.problems.sparco(903)
result = proxqn.solve(p.Op, p.y, 0.1)

# %%
top, bottom = plt.subplots(2, 1, sharex=True)[1]
top.plot(p.y)
top.set_title("data, and the spikes behind it")
proxqn.plot.recovery(p.x_true, proxqn.debias(p.Op, p.y, result.x), bottom)
plt.show()
