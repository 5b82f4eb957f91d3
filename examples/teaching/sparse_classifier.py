# %% [markdown]
# # A sparse classifier
# Five of 60 features decide the label. Entry 0 is the intercept, which a zero weight leaves unpenalised.

# %%
import numpy as np
from matplotlib import pyplot as plt

import proxqn

features = np.c_[np.ones(300), np.random.default_rng(0).normal(size=(300, 60))]
labels = np.sign(0.5 + features[:, 1:6].sum(axis=1))
weights = np.r_[0, np.full(60, 12.0)]

# %%
for loss in ("logistic", "squared_hinge"):
    plt.plot(proxqn.zerosr1(features, labels, weights, loss=loss).x, "o", label=loss)
plt.xlabel("feature")
plt.legend()
plt.show()
