# %% [markdown]
# # Writing a penalty
# A value and a prox are enough. This one pulls x towards a template, and lets only a few entries leave it.

# %%
import numpy as np
from matplotlib import pyplot as plt

import proxqn


class NearTemplate:
    def __init__(self, template, lam):
        self.template, self.lam = template, lam

    def __call__(self, x):
        return self.lam * abs(x - self.template).sum()

    def prox(self, x, tau):
        return x - np.clip(x - self.template, -tau * self.lam, tau * self.lam)


# %%
template = np.sin(np.linspace(0, 6, 120))
truth, A = template + (np.arange(120) % 40 == 20), np.random.default_rng(0).normal(size=(40, 120))
proxqn.plot.recovery(truth, proxqn.imro2d(A, A @ truth, prox=NearTemplate(template, 1.0)).x)
plt.show()
