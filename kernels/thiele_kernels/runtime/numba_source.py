"""A kernel as LLVM's text. This is the one module that imports Numba, and it uses Numba's internals."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, register_jitable, type_callable

from thiele_kernels.codegen.machine_code import ENTRY
from thiele_kernels.codegen.target import Target
from thiele_kernels.codegen.vectors import FLOAT, FLOATS, INDEX, WORD
from thiele_kernels.runtime import kernel

# No fast-math: it would drop NaN checks, and let a result's last bit depend on the code around it.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


def source(function: kernel.Kernel, target: Target) -> str:
    while kernel.HELPERS:
        register_jitable(forceinline=True, **_OPTIONS)(kernel.HELPERS.pop())
    kinds = [
        types.int64 if kind is None else types.Array(numba.from_dtype(kind[0]), kind[1], "C")
        for kind in function.kinds
    ]
    body, unpacked = register_jitable(forceinline=True, **_OPTIONS)(function.function), _unpacking(kinds)

    def entry(words: Any) -> int:
        result = body(*unpacked(words))
        return 0 if result is None else result

    signature = types.int64(types.CPointer(types.int64))
    # A dispatcher of its own compiles whatever NUMBA_DISABLE_JIT says.
    dispatcher = numba.core.registry.CPUDispatcher(entry, targetoptions={"nopython": True, **_OPTIONS})
    dispatcher.compile(signature)
    (result,) = dispatcher.overloads.values()
    module = llvm.parse_assembly(result.library.get_llvm_str())
    module.get_function(result.fndesc.llvm_func_name).name = ENTRY
    return str(module)


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    strides = [cgutils.intp_t(kind.dtype.bitwidth // 8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def _unpacking(kinds: list[Any]) -> Any:
    """From the words that `Kernel.__call__` passes, to a tuple of arguments."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = (builder.load(builder.gep(values[0], [WORD(k)])) for k in range(3 * len(kinds)))
        arguments = []
        for kind in kinds:
            first, shape = next(words), [next(words) for _ in range(getattr(kind, "ndim", 0))]
            arguments.append(_array(context, builder, kind, first, shape) if shape else first)
        return context.make_tuple(builder, signature.return_type, arguments)

    return intrinsic(lambda typing, words: (types.Tuple(kinds)(words), emit))


def _implement(function: Callable[..., Any], typer: Callable[..., Any]) -> Any:
    type_callable(function)(lambda context: typer)
    return lower_builtin(function, types.VarArg(types.Any))


def _words(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(values, signature.args, strict=True)
    return [
        context.cast(builder, value, kind, types.int64)
        for value, kind in pairs
        if kind in types.integer_domain
    ]


@_implement(kernel.array_at, lambda address, size, like: types.Array(like.dtype, 1, "C"))
def _array_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, size = _words(context, builder, signature, values)
    return _array(context, builder, signature.return_type, address, [size])


@_implement(kernel.copy_lanes, lambda into, source: types.none)
def _copy_lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    into, source = (
        builder.inttoptr(w, FLOATS.as_pointer()) for w in _words(context, builder, signature, values)
    )
    builder.store(builder.load(source, align=8), into, align=8)
    return context.get_dummy_value()


@_implement(kernel.gather_lanes, lambda into, source, positions, stride: types.none)
def _gather_lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """One store of the whole vector, which the program's load of it need not wait for."""
    into, source, positions, stride = _words(context, builder, signature, values)
    source, positions = (
        builder.inttoptr(source, FLOAT.as_pointer()),
        builder.inttoptr(positions, INDEX.as_pointer()),
    )
    found = ir.Constant(FLOATS, ir.Undefined)
    for lane in map(INDEX, range(FLOATS.count)):
        position = builder.zext(builder.load(builder.gep(positions, [lane])), WORD)
        found = builder.insert_element(
            found, builder.load(builder.gep(source, [builder.mul(position, stride)])), lane
        )
    builder.store(found, builder.inttoptr(into, FLOATS.as_pointer()), align=8)
    return context.get_dummy_value()


@_implement(kernel.any_nan, lambda address: types.boolean)
def _any_nan(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes = builder.load(
        builder.inttoptr(*_words(context, builder, signature, values), FLOATS.as_pointer()), align=8
    )
    mask = builder.bitcast(builder.fcmp_unordered("uno", lanes, lanes), ir.IntType(FLOATS.count))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


@_implement(kernel.prefetch, lambda address: types.none)
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = builder.inttoptr(*_words(context, builder, signature, values), FLOAT.as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, INDEX, INDEX, INDEX])
    to_read, nearest_cache, data = INDEX(0), INDEX(3), INDEX(1)
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, to_read, nearest_cache, data])
    return context.get_dummy_value()


@_implement(kernel.run_program, lambda function, registers, arrays, bytecode, stride, used: types.int64)
def _run_program(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    function, *addresses, stride, used = _words(context, builder, signature, values)
    pointer = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(WORD, [pointer] * len(addresses) + [WORD, WORD]).as_pointer()
    pointers = [builder.inttoptr(address, pointer) for address in addresses]
    return builder.call(builder.inttoptr(function, kind), [*pointers, stride, used])
