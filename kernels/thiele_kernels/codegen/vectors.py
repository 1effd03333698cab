"""The primitive arithmetic as LLVM vectors, so that it is packed on any processor."""

import math
from typing import Any

from llvmlite import ir

from thiele_kernels.codegen.target import Target
from thiele_kernels.compiler.lanes import BIT_PRIMITIVES, LANES, Lanes, has_nan, where

FLOAT, WORD, INDEX, POINTER = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.PointerType()
FLOATS = ir.VectorType(FLOAT, LANES)
# A NaN, which a plain `or` can put in the lanes that fail a test.
_ALL_BITS_SET = ir.FormattedConstant(FLOAT, "0xFFFFFFFFFFFFFFFF")

_METHODS = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
    "divide": "fdiv",
    "negate": "fneg",
    "and": "and_",
    "or": "or_",
    "where": "select",
}


class Splat(ir.Value):
    """One constant in every lane. llvmlite would spell each lane out, which is slow."""

    def __init__(self, kind: ir.VectorType, element: Any) -> None:
        self.type, self._text = kind, f"splat ({element.type} {element.get_reference()})"

    def get_reference(self) -> str:
        return self._text


class Vectors:
    """There is no fast-math: that would drop NaN checks, and let the tiers' last bits differ."""

    def __init__(self, builder: ir.IRBuilder, target: Target, lanes: int) -> None:
        self.builder, self._target, self.lanes, self._suffix = builder, target, lanes, f"v{lanes}f64"
        self.floats, self.words = ir.VectorType(FLOAT, lanes), ir.VectorType(WORD, lanes)

    def constant(self, value: float) -> Any:
        return self._filled(self.floats, FLOAT(float(value)) if value == value else _ALL_BITS_SET)

    def _filled(self, kind: Any, element: Any) -> Any:
        return Splat(kind, element)

    def apply(self, primitive: str, *operands: Any) -> Any:
        builder = self.builder
        if primitive in _METHODS:
            return getattr(builder, _METHODS[primitive])(*operands)
        if primitive in ("<", "<=", "=="):
            return builder.fcmp_ordered(primitive, *operands)
        if primitive == "unordered":
            return builder.fcmp_unordered("uno", *operands)
        if primitive in BIT_PRIMITIVES:
            left, right, kept, added = (
                self._filled(self.words, WORD(number)) for number in BIT_PRIMITIVES[primitive]
            )
            shifted = builder.lshr(builder.shl(builder.bitcast(operands[0], self.words), left), right)
            return builder.bitcast(builder.or_(builder.and_(shifted, kept), added), self.floats)
        if primitive == "fma_unless_zero":
            a, b, c = operands
            test = builder.fcmp_unordered("!=", a, self.constant(0))
            if self._target.has_avx512:
                return builder.select(test, self.apply("fma", a, b, c), c)
            # To clear a factor is cheaper than to choose between two sums, and need not wait for c.
            return self.apply("fma", a, builder.select(test, b, self.constant(0)), c)
        if primitive == "fma" and not self._target.has_fma:
            return builder.fadd(builder.fmul(*operands[:2]), operands[2])
        return self.call(f"llvm.{primitive}.{self._suffix}", self.floats, *operands)

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        module = self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(result, [argument.type for argument in arguments]), name)
        return self.builder.call(module.globals[name], arguments)

    def spread(self, number: Any) -> Any:
        builder, kind = self.builder, ir.VectorType(number.type, self.lanes)
        one = builder.insert_element(ir.Constant(kind, ir.Undefined), number, INDEX(0))
        return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(INDEX, self.lanes), None))

    def whole_numbers(self, vector: Any) -> list[Any]:
        """Each lane as a word, for numbers from 0 and below 2^31. It is quicker to take them out in pairs."""
        builder, found = self.builder, list[Any]()
        halves = builder.fptosi(vector, ir.VectorType(INDEX, self.lanes))
        pairs = builder.bitcast(halves, ir.VectorType(WORD, self.lanes // 2))
        for k in range(self.lanes // 2):
            # Empty assembly, which LLVM cannot see through to part the pair again.
            pair = builder.extract_element(pairs, INDEX(k))
            pair = builder.asm(ir.FunctionType(WORD, [WORD]), "", "=r,0", [pair], side_effect=False)
            found += builder.and_(pair, WORD(2**32 - 1)), builder.lshr(pair, WORD(32))
        return found

    def first(self, vector: Any) -> Any:
        return self.builder.extract_element(vector, INDEX(0))

    def any_above_zero(self, vector: Any) -> Any:
        """Lanes are first folded down to four, since packing a longer mask is slow."""
        builder = self.builder
        tests = builder.sext(self.apply("<", self.constant(0), vector), self.words)
        while tests.type.count > 4 and not self._target.has_avx512:
            tests = builder.or_(*self._halves(tests))
        tests = builder.icmp_signed("<", tests, ir.Constant(tests.type, None))
        mask = builder.bitcast(tests, ir.IntType(tests.type.count))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    def least(self, lanes: Lanes) -> Any:
        """Of the lanes that hold no fault."""
        return self._lowest(where(has_nan(lanes), math.inf, lanes).value)

    def _lowest(self, vector: Any) -> Any:
        """By folding the lanes in halves."""
        builder = self.builder
        while vector.type.count > 1:
            low, high = self._halves(vector)
            vector = builder.select(builder.fcmp_ordered("<", low, high), low, high)
        return self.first(vector)

    def _halves(self, vector: Any) -> list[Any]:
        half = vector.type.count // 2
        lanes = (ir.Constant(ir.VectorType(INDEX, half), list(range(k, k + half))) for k in (0, half))
        return [self.builder.shuffle_vector(vector, vector, picked) for picked in lanes]


class Scalars(Vectors):
    """The same arithmetic in one lane."""

    def __init__(self, builder: ir.IRBuilder, target: Target) -> None:
        super().__init__(builder, target, 1)
        self.floats, self.words, self._suffix = FLOAT, WORD, "f64"

    def _filled(self, kind: Any, element: Any) -> Any:
        return element

    def _lowest(self, vector: Any) -> Any:
        return vector
