"""All that rests on Numba's private parts. `compiler` does without this file if a release breaks it.

- Code that allocates nothing is compiled without reference counts.
- Only the outermost function is optimised and turned into machine code. Numba would do both for every nested one too.
- Machine code is kept in `store`, which may be read-only, under a name that holds the processor's.
- `lanes` become LLVM's vectors, which it maps to whatever registers the processor has.
"""

import gc
import hashlib
import operator
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import llvmlite
import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, codegen, serialize
from numba.core.compiler import CompilerBase, CompileResult, DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from proxqn.kernels import lanes, store
from proxqn.kernels.lanes import WIDTH
from proxqn.kernels.runtime import Kernel, Part

_ENVIRONMENT = "_ZN08NumbaEnv"  # how the names of a function's Python objects begin
_WRAPPERS = ("_ZN7cpython", "cfunc.")  # and those of its entries from outside
# Of Numba's passes, these serve closures, comprehensions and array expressions, which kernels do not use.
_IDLE_PASSES = ("inline_closure_likes", "nopython_rewrites", "inline_overloads")
_FUSED = ("contract", "nsz")


class _Library(codegen.JITCodeLibrary):
    """Leaves a function that only other compiled code can call as it is, for its callers to optimise."""

    _final_module: Any
    level: int  # that of the kernel which is being compiled

    def _environments(self) -> list[str]:
        """Return the names of its Python objects if it is such a function, and else none."""
        module = self._final_module
        if any(function.name.startswith(_WRAPPERS) for function in module.functions):
            return []
        return [variable.name for variable in module.global_variables if variable.name.startswith(_ENVIRONMENT)]

    def _optimize_functions(self, module: Any) -> None:
        """Only move variables from memory to registers, which makes the code far shorter."""
        module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        if not self._environments():
            passes, builder = self._codegen._module_pass_manager(opt=self.level)
            passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if not (names := self._environments()):
            return super()._finalize_final_module()
        stub = self._codegen._create_empty_module(self.name)  # Numba writes to these variables at once.
        for name in names:
            variable = ir.GlobalVariable(stub, cgutils.voidptr_t, name)
            variable.linkage, variable.initializer = "common", cgutils.voidptr_t(None)
        self._codegen._add_module(binding.parse_assembly(str(stub)))
        self._finalize_dynamic_globals()
        self._finalized = True


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [step for step in manager.passes if step[0].name() not in _IDLE_PASSES]
        manager.finalize()
        return [manager]


@contextmanager
def _compiling_less(dispatcher: Any, level: int) -> Iterator[None]:
    """The compiler makes many objects and little garbage, so the collector rests too."""
    generator, was_collecting = dispatcher.targetctx.codegen(), gc.isenabled()
    generator._library_class, _Library.level = _Library, level
    gc.disable()
    try:
        yield
    finally:
        del generator._library_class
        if was_collecting:
            gc.enable()


def _name(dispatcher: Any, signature: tuple) -> str:
    function, processor = dispatcher.py_func, dispatcher.targetctx.codegen().magic_tuple()
    releases = numba.__version__, llvmlite.__version__, sys.version_info[:2]
    key = repr((store.source_digest(), function.__module__, [str(kind) for kind in signature], processor, releases))
    return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:20]}"


def _restore(dispatcher: Any, name: str) -> bool:
    """Load a kernel's machine code, and say whether it was there and whole."""
    context = dispatcher.targetctx
    for content in store.load(name):
        with suppress(pickle.UnpicklingError, EOFError):
            result = CompileResult._rebuild(context, *pickle.loads(content))
            context.insert_user_function(result.entry_point, result.fndesc, [result.library])
            dispatcher.add_overload(result)
            return True
    return False


def _provide(dispatcher: Any, signature: tuple, level: int) -> None:
    """Give `dispatcher` the machine code for these types, from the store or else from the compiler."""
    dispatcher.targetctx.refresh()
    name = _name(dispatcher, signature)
    if signature in dispatcher.overloads or _restore(dispatcher, name):
        return
    with store.announced(), store.locked(name), _compiling_less(dispatcher, level):
        if not _restore(dispatcher, name):
            type(dispatcher).compile(dispatcher, signature)
            store.save(name, serialize.dumps(dispatcher.overloads[signature]._reduce()))


def _dispatcher(marked: Part, options: dict[str, Any]) -> Any:
    private: dict[str, Any] = {"_nrt": marked.allocates, "no_cfunc_wrapper": True, "pipeline_class": _Pipeline}
    return numba.njit(**options | private)(marked.function)


def part(marked: Part, options: dict[str, Any]) -> Any:
    """Return the dispatcher of a function that only kernels call."""
    return _dispatcher(marked, options | {"no_cpython_wrapper": True})


def kernel(marked: Kernel, options: dict[str, Any], fallback: Callable[..., Any]) -> Any:
    """Return the dispatcher of a kernel. If compiling fails, it hands the call to `fallback`."""
    dispatcher = _dispatcher(marked, options)

    def compile_for(signature: tuple) -> Callable[..., Any]:
        try:
            with global_compiler_lock:
                _provide(dispatcher, tuple(signature), marked.level)
        except Exception:
            return fallback
        return dispatcher.overloads[tuple(signature)].entry_point

    dispatcher.compile = compile_for
    return dispatcher


class _Lanes(types.Type):
    element: Any = types.float32


class _Reals(_Lanes):
    def __init__(self, element: Any):
        super().__init__(f"reals({element})")
        self.element = element


class _Complexes(_Lanes):
    pass


_REALS, _COMPLEXES = _Reals(types.float32), _Complexes("complexes")
_VECTORS = {
    types.float32: ir.VectorType(ir.FloatType(), WIDTH),
    types.float64: ir.VectorType(ir.DoubleType(), WIDTH),
}
_SINGLES = _VECTORS[types.float32]
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


@register_model(_Reals)
class _RealsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any):
        super().__init__(manager, kind, _VECTORS[kind.element])


@register_model(_Complexes)
class _ComplexesModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any):
        super().__init__(manager, kind, [("real", _REALS), ("imag", _REALS)])


make_attribute_wrapper(_Complexes, "real", "real")
make_attribute_wrapper(_Complexes, "imag", "imag")


def _parts(context: Any, builder: Any, kind: Any, value: Any, element: Any) -> list:
    """Return the real part of a value, and its imaginary part if it has one. A plain number fills all lanes."""
    if kind == _COMPLEXES:
        return [builder.extract_value(value, part) for part in range(2)]
    if isinstance(kind, _Reals):
        return [value]
    number = context.cast(builder, value, kind, element)
    first = builder.insert_element(_VECTORS[element](ir.Undefined), number, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, first, _INDICES(None))]


def _lowering(emit: Callable) -> Callable:
    """Return the lowering of a function that `emit` writes from the parts of its arguments."""

    def lower(context: Any, builder: Any, signature: Any, values: list) -> Any:
        element, typed = signature.return_type.element, zip(signature.args, values, strict=True)
        parts = emit(builder, *(_parts(context, builder, kind, value, element) for kind, value in typed))
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)

    return lower


def _binary(function: Callable, emit: Callable, result: Any = None) -> None:
    """Teach Numba a `function` of two values, of which one at least has lanes."""

    def typer(left: Any, right: Any) -> Any:
        kinds = [kind for kind in (left, right) if isinstance(kind, _Lanes)]
        return (result or (_COMPLEXES if _COMPLEXES in kinds else kinds[0])) if kinds else None

    type_callable(function)(lambda context: typer)
    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *pair)(_lowering(emit))


def _unary(function: Callable, emit: Callable, result: Any) -> None:
    type_callable(function)(lambda context: lambda value: result)
    lower_builtin(function, types.Any)(_lowering(emit))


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
    return [builder.uitofp(builder.fcmp_ordered(">", *left, *right), _SINGLES)]


def _shuffled(order: list[int]) -> Callable:
    """Return the code that picks these of the lanes of two real values, as the parts of a complex one."""
    masks = [_INDICES(half) for half in (order[:WIDTH], order[WIDTH:])]
    return lambda builder, left, right: [builder.shuffle_vector(*left, *right, mask) for mask in masks]


def _root(builder: Any, value: list) -> list:
    signature = ir.FunctionType(_SINGLES, [_SINGLES])
    return [builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{WIDTH}f32"), value)]


for _functions, _emit in (
    ((operator.add, operator.iadd), _sum),
    ((operator.sub, operator.isub), _difference),
    ((operator.mul, operator.imul), _product),
    ((operator.truediv, operator.itruediv), _quotient),
    ((lanes.at_least,), _larger),
    ((lanes.exceeds,), _step),
):
    for _function in _functions:
        _binary(_function, _emit)
_binary(lanes.join, lambda builder, real, imag: real + imag, _COMPLEXES)
_binary(lanes.zipped, _shuffled(lanes.ZIPPED), _COMPLEXES)
_binary(lanes.unzipped, _shuffled(lanes.UNZIPPED), _COMPLEXES)
_unary(lanes.sqrt, _root, _REALS)
_unary(lanes.conj, lambda builder, parts: [parts[0], builder.fneg(parts[1])], _COMPLEXES)
_unary(lanes.real_of, lambda builder, parts: parts, _REALS)
_unary(lanes.complex_of, lambda builder, parts: [*parts, _SINGLES(None)], _COMPLEXES)


def _is_flat(array: Any) -> bool:
    return array.dtype in _VECTORS and (array.ndim, array.layout) == (1, "C")


def _place(context: Any, builder: Any, signature: Any, values: list) -> Any:
    array, start = signature.args[:2]
    data = context.make_array(array)(context, builder, values[0]).data
    entry = builder.gep(data, [context.cast(builder, values[1], start, types.intp)])
    return builder.bitcast(entry, _VECTORS[array.dtype].as_pointer())


type_callable(lanes.load)(lambda context: lambda array, start: _Reals(array.dtype) if _is_flat(array) else None)
type_callable(lanes.store)(lambda context: lambda array, start, value: types.none if _is_flat(array) else None)


@lower_builtin(lanes.load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: list) -> Any:
    return builder.load(_place(context, builder, signature, values), align=4)


@lower_builtin(lanes.store, types.Array, types.Integer, _Reals)
def _store(context: Any, builder: Any, signature: Any, values: list) -> Any:
    builder.store(values[2], _place(context, builder, signature, values), align=4)
    return context.get_dummy_value()


def _view(function: Callable, element: Any, own_axes: int) -> None:
    """Teach Numba a `function` that views the last axes of an array as one `element`."""

    def typer(array: Any) -> Any:
        is_plain = array.dtype == types.float32 and array.layout == "C"
        return types.Array(element, array.ndim - own_axes, "C", aligned=False) if is_plain else None

    def lower(context: Any, builder: Any, signature: Any, values: list) -> Any:
        (array,), result = signature.args, signature.return_type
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

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.Array)(lower)


_view(lanes.reals, _REALS, 1)
_view(lanes.complexes, _COMPLEXES, 2)
