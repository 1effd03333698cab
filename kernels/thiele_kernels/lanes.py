"""A Numba type that holds one float64 for each of PART policies, and arithmetic on it.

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

PARTS = (
    4  # a block's lanes would not fit the processor's registers, so instructions take them a part at a time
)
PART = WIDTH // PARTS

Lanes = Any  # for annotations: these values exist only in compiled code

_FLOATS = ir.VectorType(ir.DoubleType(), PART)
_INTEGERS = ir.VectorType(ir.IntType(64), PART)
_FLAGS = ir.VectorType(ir.IntType(1), PART)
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
    layout = ir.VectorType(value.type, PART)
    one = builder.insert_element(ir.Constant(layout, ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_INDEX, PART), None))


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
        None, _lanes, (_lanes,) * operands, lambda b, *x: _call(b, f"llvm.{name}.v{PART}f64", _FLOATS, *x)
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
    return ir.Constant(_INTEGERS, [value] * PART)


def _as_integer(builder: Any, mask: Any) -> Any:
    return builder.bitcast(mask, ir.IntType(PART))


_PAIR = (_lanes, _lanes)
_define(operator.add, _lanes, _PAIR, lambda b, x, y: b.fadd(x, y))
_define(operator.sub, _lanes, _PAIR, lambda b, x, y: b.fsub(x, y))
_define(operator.mul, _lanes, _PAIR, lambda b, x, y: b.fmul(x, y))
_define(operator.truediv, _lanes, _PAIR, lambda b, x, y: b.fdiv(x, y))
_define(operator.neg, _lanes, (_lanes,), lambda b, x: b.fneg(x))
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
    None, types.boolean, (_mask,), lambda b, m: b.icmp_unsigned("!=", _as_integer(b, m), ir.IntType(PART)(0))
)
first = _define(None, types.float64, (_lanes,), lambda b, x: b.extract_element(x, _INDEX(0)))
total = _reduction(lambda b, x, y: b.fadd(x, y))
smallest = _reduction(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))  # of lanes that hold no NaN
largest = _reduction(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
fma, copysign = _llvm("fmuladd", 3), _llvm("copysign", 2)
fabs, sqrt, floor, ceil = (_llvm(name, 1) for name in ("fabs", "sqrt", "floor", "ceil"))

# The parts of a float, for exp and log.
low_bits_as_exponent = _on_bits(lambda b, x: b.shl(x, _all(52)))
exponent_plus_2_52 = _on_bits(lambda b, x: b.or_(b.lshr(x, _all(52)), _all(0x433 << 52)))
significand = _on_bits(lambda b, x: b.or_(b.and_(x, _all((1 << 52) - 1)), _all(0x3FF << 52)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Where part values[2] of row values[1] of a (rows, WIDTH) array starts."""
    rows = context.make_array(signature.args[0])(context, builder, values[0])
    if numba.config.BOUNDSCHECK:
        cgutils.do_boundscheck(context, builder, values[1], builder.extract_value(rows.shape, 0))
    parts = builder.bitcast(rows.data, ir.ArrayType(_FLOATS, PARTS).as_pointer())
    return builder.gep(parts, values[1:3], inbounds=True)


@intrinsic
def load(typing: Any, rows: Any, index: Any, part: Any) -> Any:
    return _lanes(rows, types.intp, types.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(typing: Any, rows: Any, index: Any, part: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=8)

    return types.void(rows, types.intp, types.intp, _lanes), emit


@intrinsic
def without_jump_tables(typing: Any) -> Any:
    """Dispatch by comparisons: on AMD Zen 3, mispredicted indirect jumps doubled an instruction's cost."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        set.add(builder.function.attributes, '"no-jump-tables"="true"')  # llvmlite does not list this one

    return types.void(), emit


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
