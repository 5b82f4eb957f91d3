"""How a PyLops operator is composed of others."""

from collections.abc import Iterator
from typing import Any

import pylops


def factors(Op: Any) -> Iterator[Any]:
    """Yield the operators whose product is `Op`, the last to act first."""
    Op = getattr(Op, "theirs", Op)  # behind a bridge to another array library
    if type(Op).__name__ == "_ScaledLinearOperator":
        yield from factors(Op.args[0])
    elif type(Op).__name__ == "_ProductLinearOperator":
        for factor in Op.args:
            yield from factors(factor)
    else:
        yield Op


def block_sizes(Op: Any, side: int) -> list[int] | None:
    """Return the sizes of the blocks that a stack cuts its rows (`side` 0) or its columns (1) into, or None."""
    outermost = list(factors(Op))[-1 if side else 0]
    if isinstance(outermost, pylops.BlockDiag | (pylops.HStack if side else pylops.VStack)):
        return [int(block.shape[side]) for block in outermost.ops]
    return block_sizes(outermost.ops[0], side) if isinstance(outermost, pylops.HStack | pylops.VStack) else None
