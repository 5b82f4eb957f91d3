r"""
Writing a penalty
=================

A solver needs two things of a convex penalty :math:`h`: its value, and its prox

.. math:: \operatorname{prox}_{\tau h}(v) = \arg\min_z\ h(z) + \frac{1}{2 \tau} \|z - v\|^2.

We write one for monitoring, where x should equal a known template :math:`t` but for a few changes:
:math:`h(x) = \lambda \|x - t\|_1`.
"""

# %%
# The value and the prox
# ----------------------
# The entries do not interact, so the prox is found for one: v moves towards t by :math:`\tau \lambda`, or stops at it.
import numpy as np
from matplotlib import pyplot as plt

import proxqn


class NearTemplate:
    def __init__(self, template, lam):
        self.template = template
        self.lam = lam

    def __call__(self, x):
        return self.lam * abs(x - self.template).sum()

    def prox(self, x, tau):
        return x - np.clip(x - self.template, -tau * self.lam, tau * self.lam)


# %%
# Check a new prox against a plain search, as here for a template of 1. The two agree. The flat stretch is what makes
# entries equal the template exactly.
h = NearTemplate(1.0, 0.8)
inputs, trials = np.linspace(-2, 4, 31), np.linspace(-3, 5, 1601)
searched = [trials[np.argmin(h.lam * abs(trials - 1) + (trials - v) ** 2 / 2)] for v in inputs]

ax = plt.subplots(figsize=(6, 3.5), layout="constrained")[1]
ax.plot(inputs, h.prox(inputs, 1.0), label="formula")
ax.plot(inputs, searched, ".", label="search")
ax.set(title="the prox, for τ = 1", xlabel="v", ylabel="prox(v)")
ax.legend()
plt.show()

# %%
# Using it
# --------
# Forty measurements find three changes among 120 entries, and elsewhere the result is the template. ``gap`` is None,
# as a proof needs the penalty's conjugate. The error is estimated instead.
template = np.sin(np.linspace(0, 6, 120))
truth = template + (np.arange(120) % 40 == 20)
A = np.random.default_rng(0).normal(size=(40, 120))
result = proxqn.solve(A, A @ truth, prox=NearTemplate(template, 1.0))
print(result)

proxqn.plot.recovery(truth, result.x).set(title="three changes to a template", xlabel="entry", ylabel="value")
plt.show()

# %%
# Try this
# --------
# Add the methods ``polar(v)``, which is ``abs(v).max() / lam``, and ``conjugate(v)``, which is ``v @ template`` where
# that is at most 1 and infinite elsewhere. The result then has a gap.
