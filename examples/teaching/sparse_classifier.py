r"""
A sparse classifier
===================

Which few of many features decide a label :math:`y_i = \pm 1`? Logistic regression with an l1 penalty picks them:

.. math:: \min_{x,\, b}\ \sum_i \log\left(1 + e^{-y_i (a_i^T x + b)}\right) + \lambda \|x\|_1.
"""

# %%
# The data
# --------
# Five of 60 features matter. The intercept b is one more unknown, whose column is all ones. It should not be shrunk, so
# its weight is 0.
import numpy as np
from matplotlib import pyplot as plt

import proxqn

rng = np.random.default_rng(0)
features = np.c_[np.ones(2200), rng.normal(size=(2200, 60))]
labels = np.sign(0.5 + features[:, 1:6] @ [2, -1.5, 1, -1, 0.7] + rng.logistic(size=2200) / 2)
train, test = slice(200), slice(200, None)

# %%
# From a large weight to a small one
# ----------------------------------
# Each fit starts from the last. Its error is counted on examples that it has not seen.
lams = np.geomspace(60, 0.3, 25)
fits = [np.zeros(61)]
for lam in lams:
    weights = np.r_[0, np.full(60, lam)]
    fits.append(proxqn.solve(features[train], labels[train], weights, loss="logistic", x0=fits[-1]).x)
fits = np.array(fits[1:])
errors = np.mean(np.sign(fits @ features[test].T) != labels[test], axis=1)

# %%
# On the left, the five true features leave zero first, in about the order of their strength. The grey ones follow, and
# fit only the noise. On the right, the error is least at about the weight where they begin to.
left, right = plt.subplots(1, 2, figsize=(10, 4), sharex=True, layout="constrained")[1]
others = left.semilogx(lams, fits[:, 6:], color="0.8")
true_ones = left.semilogx(lams, fits[:, 1:6], color="C3")
left.legend([true_ones[0], others[0]], ["true features", "others"])
left.set(title="coefficients", xlabel="lam", ylabel="value")
left.invert_xaxis()
right.plot(lams, 100 * errors, ".-")
right.set(title="on unseen examples", xlabel="lam", ylabel="wrong labels, %")
plt.show()

# %%
# Try this
# --------
# Use ``loss="squared_hinge"``. Or make one useless feature a noisy copy of a true one, and see which is picked.
