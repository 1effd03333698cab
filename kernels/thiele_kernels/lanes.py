"""A Numba type that holds one float64 for each of WIDTH policies, and arithmetic on it.

It is an LLVM vector, so every operation is packed on any processor, whatever a vectoriser would do.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from thiele_kernels.opcodes import WIDTH

Lanes = Any  # for annotations: these values exist only in compiled code

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, name: str, layout: ir.VectorType) -> None:
        super().__init__(name)
        self.layout = layout


_lanes, _mask = _Vector("Lanes", _FLOATS), _Vector("Mask", _FLAGS)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.layout)


def _repeated(builder: Any, value: Any) -> Any:
    layout = ir.VectorType(value.type, WIDTH)
    one = builder.insert_element(ir.Constant(layout, ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


@lower_cast(types.Number, _Vector)
def _spread(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _repeated(builder, context.cast(builder, value, source, types.float64))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(function: Any, result: Any, operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """Teach Numba `function` on vectors. A plain number stands for itself in every lane."""
    shared = function is not None  # an operator, which numbers alone must not reach
    function = function or (lambda *values: None)

    def accept(given: tuple[Any, ...]) -> Any:
        pairs = zip(given, operands, strict=True)
        fits = all(a == b or (b == _lanes and isinstance(a, types.Number)) for a, b in pairs)
        return result if fits and (not shared or any(isinstance(a, _Vector) for a in given)) else None

    typers = {1: lambda a: accept((a,)), 2: lambda a, b: accept((a, b)), 3: lambda a, b, c: accept((a, b, c))}
    type_callable(function)(lambda context: typers[len(operands)])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cast = zip(values, signature.args, operands, strict=True)
        return emit(builder, *(context.cast(builder, value, a, b) for value, a, b in cast))

    mixed = [(_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)]
    for kinds in (
        mixed if shared and len(operands) == 2 else [(_Vector if shared else types.Any,) * len(operands)]
    ):
        lower_builtin(function, *kinds)(lower)
    return function


def _llvm(name: str, operands: int) -> Any:
    return _define(
        None, _lanes, (_lanes,) * operands, lambda b, *x: _call(b, f"llvm.{name}.v{WIDTH}f64", _FLOATS, *x)
    )


def _on_bits(emit: Callable[[Any, Any], Any]) -> Any:
    return _define(None, _lanes, (_lanes,), lambda b, x: b.bitcast(emit(b, b.bitcast(x, _INTEGERS)), _FLOATS))


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Fold the lanes in halves: a fixed order, so that a sum has the same bits on every processor."""

    def emit(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            halves = (ir.Constant(ir.VectorType(_INDEX, half), list(range(i, i + half))) for i in (0, half))
            x = combine(builder, *(builder.shuffle_vector(x, x, picked) for picked in halves))
        return builder.extract_element(x, _INDEX(0))

    return _define(None, types.float64, (_lanes,), emit)


def _all(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


def _as_integer(builder: Any, mask: Any) -> Any:
    return builder.bitcast(mask, ir.IntType(WIDTH))


_PAIR = (_lanes, _lanes)
_define(operator.add, _lanes, _PAIR, lambda b, x, y: b.fadd(x, y))
_define(operator.sub, _lanes, _PAIR, lambda b, x, y: b.fsub(x, y))
_define(operator.mul, _lanes, _PAIR, lambda b, x, y: b.fmul(x, y))
_define(operator.truediv, _lanes, _PAIR, lambda b, x, y: b.fdiv(x, y))
_define(operator.lt, _mask, _PAIR, lambda b, x, y: b.fcmp_ordered("<", x, y))
_define(operator.le, _mask, _PAIR, lambda b, x, y: b.fcmp_ordered("<=", x, y))
_define(operator.gt, _mask, _PAIR, lambda b, x, y: b.fcmp_ordered(">", x, y))
_define(operator.ge, _mask, _PAIR, lambda b, x, y: b.fcmp_ordered(">=", x, y))
_define(operator.eq, _mask, _PAIR, lambda b, x, y: b.fcmp_ordered("==", x, y))
_define(operator.ne, _mask, _PAIR, lambda b, x, y: b.fcmp_unordered("!=", x, y))
_define(operator.and_, _mask, (_mask, _mask), lambda b, x, y: b.and_(x, y))
_define(operator.or_, _mask, (_mask, _mask), lambda b, x, y: b.or_(x, y))

spread = _define(None, _lanes, (_lanes,), lambda b, x: x)
where = _define(None, _lanes, (_mask, *_PAIR), lambda b, mask, x, y: b.select(mask, x, y))
either_nan = _define(None, _mask, _PAIR, lambda b, x, y: b.fcmp_unordered("uno", x, y))
some = _define(
    None, types.boolean, (_mask,), lambda b, m: b.icmp_unsigned("!=", _as_integer(b, m), ir.IntType(WIDTH)(0))
)
first = _define(None, types.float64, (_lanes,), lambda b, x: b.extract_element(x, _INDEX(0)))
total = _reduction(lambda b, x, y: b.fadd(x, y))
smallest = _reduction(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))  # of lanes that hold no NaN
largest = _reduction(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
fma, copysign = _llvm("fmuladd", 3), _llvm("copysign", 2)
fabs, sqrt, floor = _llvm("fabs", 1), _llvm("sqrt", 1), _llvm("floor", 1)

# The parts of a float, for exp and log.
low_bits_as_exponent = _on_bits(lambda b, x: b.shl(x, _all(52)))
exponent_plus_2_52 = _on_bits(lambda b, x: b.or_(b.lshr(x, _all(52)), _all(0x433 << 52)))
significand = _on_bits(lambda b, x: b.or_(b.and_(x, _all((1 << 52) - 1)), _all(0x3FF << 52)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Where row values[1] of a (rows, WIDTH) array starts."""
    rows = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    if numba.config.BOUNDSCHECK:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(rows.shape, 0))
    return builder.gep(builder.bitcast(rows.data, _FLOATS.as_pointer()), [index])


@intrinsic
def load(typing: Any, rows: Any, index: Any) -> Any:
    return _lanes(rows, index), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(typing: Any, rows: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(rows, index, _lanes), emit


@intrinsic
def take(typing: Any, cells: Any, positions: Any) -> Any:
    """cells[position] in each lane. The positions must be whole numbers within the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(signature.args[0])(context, builder, values[0])
        indices = builder.fptosi(values[1], ir.VectorType(_INDEX, WIDTH))
        taken = ir.Constant(_FLOATS, ir.Undefined)
        for lane in map(_INDEX, range(WIDTH)):
            index = builder.sext(builder.extract_element(indices, lane), cgutils.intp_t)
            if numba.config.BOUNDSCHECK:
                cgutils.do_boundscheck(context, builder, index, source.nitems)
            taken = builder.insert_element(taken, builder.load(builder.gep(source.data, [index])), lane)
        return taken

    return _lanes(cells, _lanes), emit


@intrinsic
def column_at(typing: Any, address: Any, size: Any) -> Any:
    """The float64 array at an address. A kernel's signature cannot hold a varying number of arrays."""
    kind = types.Array(types.float64, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        column, width = context.make_array(kind)(context, builder), cgutils.intp_t(8)
        data = builder.inttoptr(values[0], column.data.type)
        context.populate_array(
            column, data=data, shape=[values[1]], strides=[width], itemsize=width, meminfo=None
        )
        return column._getvalue()

    return kind(types.int64, types.int64), emit
