"""How much rounding may lose. The first four are multiples of the precision's eps."""

ARITHMETIC = 4  # a few operations, relative to the terms that cancel in them
PRODUCT = 8  # an operator's product, relative to ‖column‖ ‖vector‖
TRANSFORMS = 100  # a few products in a row, relative to their largest entry
LONG_SUMS = 300  # an inner product of two products

# In double precision, relative to the size of the terms
SMALL_SOLVE = 1e-14  # the solution of a small system
INNER_PRODUCT = 1e-13  # an inner product that should vanish

_MODERATE = 1e15  # The product of two such numbers, summed over any vector, stays within single precision.


def is_moderate(*sizes: float) -> bool:
    """Say whether all sizes are far from both ends of the range of single precision."""
    return all(1 / _MODERATE <= size <= _MODERATE for size in sizes)
