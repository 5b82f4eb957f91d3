"""How much rounding may lose. The first four are multiples of the precision's eps."""

ARITHMETIC = 4  # a few operations, beside the terms that cancel in them
PRODUCT = 8  # an operator's product, beside ‖column‖ ‖vector‖
TRANSFORMS = 100  # a few products in a row, beside their largest entry
LONG_SUMS = 300  # an inner product of two products

# In double precision, beside the size of the terms
SMALL_SOLVE = 1e-14  # the solution of a small system
INNER_PRODUCT = 1e-13  # an inner product that should vanish
