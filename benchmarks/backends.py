"""What it costs to copy each product's vectors to another array library and back."""

from functools import partial
from time import perf_counter

import jax
import jax.numpy as jnp
import numpy as np
import pylops
from tables import Head
from timing import fastest

import proxqn

PRODUCTS = 40


def copies():
    yield Head("unknowns", "NumPy, ms a product", "JAX, ms a product")
    for size in (10**4, 10**6):
        weights, y = np.random.default_rng(0).random((2, size), "float32")
        cells = []
        for library, prepare in ((np, partial), (jnp, jax.jit)):
            scale = prepare(partial(library.multiply, library.asarray(weights)))
            Op = pylops.FunctionOperator(scale, scale, size, dtype="float32")
            run = partial(proxqn.ista, Op, library.asarray(y), 0.01, tol=0, niter=PRODUCTS // 2, lipschitz=1.0)
            ((result, seconds),) = fastest(run, clock=perf_counter)  # JAX has threads of its own.
            cells.append(f"{1e3 * seconds / (result.nmatvec + result.nrmatvec):.2f}")
        yield size, *cells
