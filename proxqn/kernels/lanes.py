"""A number type for kernels: sixteen real or complex values in single precision, side by side in vector registers.

A loop that is written for one small problem then solves sixteen at once, and keeps its sums in registers, which the
compiler's own vectorising does not. LLVM maps the type to whatever registers the processor has.

``reals(array)`` views an array whose last axis has `WIDTH` entries as an array of such numbers, and
``complexes(array)`` one whose last two axes are (2, `WIDTH`). They have + - * /, ``.real``, ``.imag`` and the functions
below.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model, type_callable

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FUSED = ("contract", "nsz")


class _Lanes(types.Type):
    pass


class _Reals(_Lanes):
    pass


class _Complexes(_Lanes):
    pass


_REALS, _COMPLEXES = _Reals("reals"), _Complexes("complexes")


@register_model(_Reals)
class _RealsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any):
        super().__init__(manager, kind, _VECTOR)


@register_model(_Complexes)
class _ComplexesModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any):
        super().__init__(manager, kind, [("real", _REALS), ("imag", _REALS)])


make_attribute_wrapper(_Complexes, "real", "real")
make_attribute_wrapper(_Complexes, "imag", "imag")


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list:
    """Return the real part of a value, and its imaginary part if it has one. A plain number fills all lanes."""
    if kind == _COMPLEXES:
        return [builder.extract_value(value, part) for part in range(2)]
    if kind == _REALS:
        return [value]
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))]


def _joined(builder: Any, parts: list) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _sum(builder: Any, left: list, right: list) -> list:
    shared = [builder.fadd(a, b, flags=_FUSED) for a, b in zip(left, right, strict=False)]
    return shared + max(left, right, key=len)[len(shared) :]


def _difference(builder: Any, left: list, right: list) -> list:
    return _sum(builder, left, [builder.fneg(part) for part in right])


def _product(builder: Any, left: list, right: list) -> list:
    terms = [builder.fmul(a, b, flags=_FUSED) for a in left for b in right]
    if len(terms) < 4:
        return terms
    return _sum(builder, terms[:2], [builder.fneg(terms[3]), terms[2]])


def _quotient(builder: Any, left: list, right: list) -> list:
    (divisor,) = right
    return [builder.fdiv(part, divisor) for part in left]


def _larger(builder: Any, left: list, right: list) -> list:
    return [builder.select(builder.fcmp_ordered(">", *left, *right), *left, *right)]


def _step(builder: Any, left: list, right: list) -> list:
    return [builder.uitofp(builder.fcmp_ordered(">", *left, *right), _VECTOR)]


def _define(function: Callable, emit: Callable, result: Any = None) -> None:
    """Teach Numba a `function` of two values, of which one at least has lanes."""

    def typer(left: Any, right: Any) -> Any:
        kinds = [kind for kind in (_COMPLEXES, _REALS) if kind in (left, right)]
        return (result or kinds[0]) if kinds else None

    def lower(context: Any, builder: Any, signature: Any, values: list) -> Any:
        operands = [_parts(context, builder, *typed) for typed in zip(signature.args, values, strict=True)]
        return _joined(builder, emit(builder, *operands))

    type_callable(function)(lambda context: typer)
    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *pair)(lower)


def at_least(value: Any, floor: Any) -> Any:
    """Return the larger of two real values in each lane."""
    return max(value, floor)


def exceeds(value: Any, bound: Any) -> Any:
    """Return 1 in the lanes where a real value is above `bound`, and 0 in the others."""
    return float(value > bound)


def join(real: Any, imag: Any) -> Any:
    """Return the complex value with these parts."""
    return complex(real, imag)


for _functions, _emit in (
    ((operator.add, operator.iadd), _sum),
    ((operator.sub, operator.isub), _difference),
    ((operator.mul, operator.imul), _product),
    ((operator.truediv, operator.itruediv), _quotient),
    ((at_least,), _larger),
    ((exceeds,), _step),
):
    for _function in _functions:
        _define(_function, _emit)
_define(join, lambda builder, real, imag: real + imag, _COMPLEXES)


def _shuffled(order: list[int]) -> Callable:
    """Return the code that picks these of the lanes of two real values, as the parts of a complex one."""
    masks = [ir.VectorType(ir.IntType(32), WIDTH)(half) for half in (order[:WIDTH], order[WIDTH:])]
    return lambda builder, left, right: [builder.shuffle_vector(*left, *right, mask) for mask in masks]


def zipped(first: Any, second: Any) -> Any:
    """Take lanes from two real values in turn. The real part gets the first sixteen, and the imaginary the others."""
    raise TypeError("only kernels can call this")


def unzipped(first: Any, second: Any) -> Any:
    """Undo `zipped`, given its two parts."""
    raise TypeError("only kernels can call this")


_define(zipped, _shuffled([lane // 2 + lane % 2 * WIDTH for lane in range(2 * WIDTH)]), _COMPLEXES)
_define(unzipped, _shuffled([*range(0, 2 * WIDTH, 2), *range(1, 2 * WIDTH, 2)]), _COMPLEXES)


def _unary(result: Any, emit: Callable) -> Any:
    def typed(typing: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: list) -> Any:
            return _joined(builder, emit(builder, *_parts(context, builder, value, values[0])))

        return result(value), lower

    return intrinsic(typed)


def _root(builder: Any, value: Any) -> list:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    return [builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{WIDTH}f32"), [value])]


sqrt = _unary(_REALS, _root)
conj = _unary(_COMPLEXES, lambda builder, real, imag: [real, builder.fneg(imag)])
real_of = _unary(_REALS, lambda builder, number: [number])  # The number in all lanes.
complex_of = _unary(_COMPLEXES, lambda builder, real: [real, _VECTOR(None)])


def _place(context: Any, builder: Any, signature: Any, values: list) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float32, 1, "C")


def _load(typing: Any, array: Any, start: Any) -> Any:
    """Return `WIDTH` entries of a flat array, from any `start`."""

    def lower(context: Any, builder: Any, signature: Any, values: list) -> Any:
        return builder.load(_place(context, builder, signature, values), align=4)

    return (_REALS(array, types.intp), lower) if _is_flat(array) else None


def _store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Write a real value to `WIDTH` entries of a flat array."""

    def lower(context: Any, builder: Any, signature: Any, values: list) -> None:
        builder.store(values[2], _place(context, builder, signature, values), align=4)

    return (types.none(array, types.intp, _REALS), lower) if _is_flat(array) else None


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


def _view(element: Any, own_axes: int) -> Any:
    def typed(typing: Any, array: Any) -> Any:
        if array.dtype != types.float32 or array.layout != "C":
            return None
        result = types.Array(element, array.ndim - own_axes, "C", aligned=False)

        def lower(context: Any, builder: Any, signature: Any, values: list) -> Any:
            old = context.make_array(array)(context, builder, values[0])
            new = context.make_array(result)(context, builder)
            context.populate_array(
                new,
                data=builder.bitcast(old.data, new.data.type),
                shape=cgutils.unpack_tuple(builder, old.shape)[: result.ndim],
                strides=cgutils.unpack_tuple(builder, old.strides)[: result.ndim],
                itemsize=context.get_constant(types.intp, 4 * WIDTH * own_axes),
                meminfo=old.meminfo,
            )
            if context.enable_nrt:
                context.nrt.incref(builder, array, values[0])
            return new._getvalue()

        return result(array), lower

    return intrinsic(typed)


reals = _view(_REALS, 1)
complexes = _view(_COMPLEXES, 2)
