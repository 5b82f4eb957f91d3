"""What it costs to copy each product's vectors to another array library and back."""

from functools import partial
from timeit import repeat

import jax
import jax.numpy as jnp
import numpy as np
import pylops

import proxqn

PRODUCTS = 40


def milliseconds(run):
    return 1e3 * min(repeat(run, number=1, repeat=7))


if __name__ == "__main__":
    print("| unknowns | ms a product, NumPy | JAX |\n" + "|---" * 3 + "|")
    for size in (10**4, 10**6):
        weights, y = np.random.default_rng(0).random((2, size), "float32")
        cells = []
        for library, prepare in ((np, partial), (jnp, jax.jit)):
            scale = prepare(partial(library.multiply, library.asarray(weights)))
            Op = pylops.FunctionOperator(scale, scale, size, dtype="float32")
            run = partial(proxqn.ista, Op, library.asarray(y), 0.01, tol=0, niter=PRODUCTS // 2, lipschitz=1.0)
            result = run()
            cells.append(f"{milliseconds(run) / (result.nmatvec + result.nrmatvec):.2f}")
        print(f"| {size} | " + " | ".join(cells) + " |")
