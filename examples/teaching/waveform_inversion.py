r"""
Waveform inversion
==================

Waves pass between two wells. We seek the squared slowness :math:`m` of the rock from what the receivers record. At
the frequency :math:`\omega`, the wave :math:`u` of a source :math:`s` solves the Helmholtz equation

.. math:: A(m)\, u = s, \qquad A(m) = -\nabla^2 - \omega^2 m.

The data depend on :math:`m` through :math:`A^{-1}`, so no linear operator describes them, and we call ``minimize``.
"""

# %%
# The misfit and its gradient
# ---------------------------
# The misfit is :math:`f(m) = \tfrac12 \sum \|r\|^2`, for the residuals :math:`r` at the receivers. Its gradient takes
# one more simulation: send the conjugate residuals back into the rock, which gives a wave :math:`v`. Then
# :math:`\nabla f = \mathrm{Re} \sum \omega^2 u\, v`. This is the *adjoint-state method*. A rim of damping absorbs the
# waves.
import warnings

import numpy as np
from matplotlib import pyplot as plt
from scipy import sparse
from scipy.sparse.linalg import splu

import proxqn

n = 32
depth, across = np.indices((n, n))
truth = 1 + 0.25 * (np.hypot(depth - 11, across - 14) < 5) - 0.15 * ((abs(depth - 22) < 3) & (across > 12))
second = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
laplacian = sparse.kronsum(second, second)
damping = 1 + 1j * np.pad(np.zeros((n - 8, n - 8)), 4, "linear_ramp", end_values=1.5).ravel() ** 2
cells = np.arange(n * n).reshape(n, n)
sources, receivers = np.eye(n * n, dtype=complex)[:, cells[5:-4:5, 4]], cells[4:-4, -5]
masses = [omega**2 * damping for omega in (0.45, 0.9)]


def simulator(m, mass):
    return splu((laplacian - sparse.diags(mass * m.ravel())).tocsc()).solve


rng = np.random.default_rng(0)
data = np.array([simulator(truth, mass)(sources)[receivers] for mass in masses])
data += 0.002 * (rng.normal(size=data.shape) + 1j * rng.normal(size=data.shape))


def misfit(m):
    value, gradient = 0.0, np.zeros(n * n)
    for mass, recorded in zip(masses, data, strict=True):
        simulate = simulator(m, mass)
        u = simulate(sources)
        residual = np.zeros_like(u)
        residual[receivers] = u[receivers] - recorded
        value += np.linalg.norm(residual) ** 2 / 2
        gradient += (mass * np.sum(u * simulate(residual.conj()), axis=1)).real
    return value, gradient.reshape(n, n)


# %%
# With and without total variation
# --------------------------------
# There are twice as many unknowns as data. Total variation prefers flat bodies with sharp edges, and recovers both.
# With bounds alone, the same number of evaluations gives blurred bodies among ripples. A longer run would only fit
# the noise.
bounds, start = proxqn.Box(0.7, 1.4), np.ones((n, n))
blocky = proxqn.minimize(misfit, start, [proxqn.TotalVariation(4e-5, (n, n)), bounds], tol=1e-2)
with warnings.catch_warnings(action="ignore", category=proxqn.ConvergenceWarning):
    plain = proxqn.minimize(misfit, start, bounds, max_evaluations=blocky.nfev)
results = {"bounds alone": plain, "with total variation": blocky}

figure, axes = plt.subplots(1, 3, figsize=(10, 3.5), sharey=True, layout="constrained")
models = {"truth": truth} | {f"{name}, {result.nfev} evaluations": result.x for name, result in results.items()}
for ax, (title, model) in zip(axes, models.items(), strict=True):
    picture = ax.imshow(model, cmap="RdBu_r", vmin=0.7, vmax=1.3)
    ax.plot(*np.divmod(sources.argmax(axis=0), n)[::-1], "k*", *np.divmod(receivers, n)[::-1], "k.")
    ax.set_title(title, fontsize="medium")
    ax.set_xlabel("distance, cells")
axes[0].set_ylabel("depth, cells")
figure.colorbar(picture, label="squared slowness")
plt.show()

# %%
# The misfit is not the error
# ---------------------------
# Without the penalty the data are fitted better, and the model is worse. Both are only *local* minima. From a start
# that delays the waves by over half a period, either run would fit the wrong cycle. Low frequencies guard against that.
for name, result in results.items():
    error = np.linalg.norm(result.x - truth) / np.linalg.norm(start - truth)
    print(f"{name}: misfit {misfit(result.x)[0]:.2g}, error {error:.2f} of the start's")
