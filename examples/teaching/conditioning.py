r"""
Conditioning, and why curvature helps
=====================================

A blocky signal is a sum of a few steps. With the running sum :math:`H`, whose column :math:`j` is a step at
:math:`j`, they are found by

.. math:: \min_x\ \tfrac12 \|H x - y\|^2 + \lambda \|x\|_1.

The problem is tiny, and yet gradient methods crawl on it. This lesson shows why.
"""

# %%
# Columns that are nearly parallel
# --------------------------------
# On the left are the data and the twelve jumps to be found. On the right is the cosine between one column and each of
# the others. Its neighbours are within one percent of parallel, so the objective is a long, flat valley, along which a
# jump can move to the next sample at almost no cost.
import numpy as np
from matplotlib import pyplot as plt

import proxqn

problem = proxqn.problems.sparco(9)
columns = problem.Op.todense()
columns = columns / np.linalg.norm(columns, axis=0)

left, right = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")[1]
left.plot(problem.y, drawstyle="steps-post", label="y")
left.vlines(np.arange(problem.y.size), 0, problem.x_true, color="k", label="jumps")
left.set(title="the problem", xlabel="sample", ylabel="value")
left.legend()
right.plot(columns[:, 40] @ columns)
right.set(title="likeness to column 40", xlabel="column", ylabel="cosine")
plt.show()

# %%
# Four methods
# ------------
# FISTA's step is set by the steepest direction, so it is far too short along the valley. ``imro2d`` learns the
# curvature on a plane, and ``prox_lbfgs`` on ten directions. ``working_set`` fetches a few columns and solves on them
# exactly, so the valley does not matter to it. The more a method knows, the further left its curve drops. ``solve``
# notices such columns, and switches by itself.
methods = ("fista", "imro2d", "prox_lbfgs", "working_set")
runs = [proxqn.solve(1.0 * problem.Op, problem.y, 0.1, method, tol=0, niter=600) for method in methods]

ax = proxqn.plot.convergence(dict(zip(methods, runs, strict=True)))
ax.set(title="error against products with H", xscale="log", ylim=(1e-12, 1e3))
plt.show()

# %%
# Try this
# --------
# Run the same race on ``sparco(11)``, whose Gaussian columns are nearly orthogonal. How much is curvature worth there?
