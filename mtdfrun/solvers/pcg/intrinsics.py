"""All traits of one level, for all right-hand sides, as one value in vector registers, inside compiled kernels.

Numba unrolls a loop over a few traits into scalar instructions. `Lanes` maps onto LLVM's vector types
instead, in pieces of 4, 2 and 1, since LLVM takes a vector of odd length apart at every branch. `traits` is a
tuple with a tuple of sides for each trait, so both counts are known when a kernel is compiled. There is one
side, or a multiple of 8. The type of its elements, float32 or float64, is that of the arithmetic.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from itertools import groupby, repeat
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from common.machine.resources import CACHE_LINE

INDEX, DOUBLE = ir.IntType(32), ir.DoubleType()
intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument


class Lanes(types.Type):
    def __init__(self, traits: Any) -> None:
        self.traits, self.sides = len(traits), len(traits[0])
        self.count = count = self.traits * self.sides
        self.element, self.full = (ir.FloatType(), 8) if traits[0][0] == types.float32 else (DOUBLE, 4)
        self.widths = [self.full] * (count // self.full) + [width for width in (2, 1) if count & width]
        super().__init__(f"Lanes({self.traits}, {self.sides}, {self.element})")

    def layout(self) -> ir.LiteralStructType:
        return ir.LiteralStructType([ir.VectorType(self.element, width) for width in self.widths])

    def pack(self, builder: Any, pieces: Iterable[Any]) -> Any:
        whole = ir.Constant(self.layout(), None)
        for k, piece in enumerate(pieces):
            whole = builder.insert_value(whole, piece, k)
        return whole

    def unpack(self, builder: Any, whole: Any) -> list[Any]:
        return [builder.extract_value(whole, k) for k in range(len(self.widths))]

    def by_trait(self, builder: Any, whole: Any) -> list[list[Any]]:
        """Returns for each trait its one number, or its pieces."""
        pieces, each = self.unpack(builder, whole), self.sides // self.full
        if each:
            return [pieces[k * each : (k + 1) * each] for k in range(self.traits)]
        return [[builder.extract_element(piece, INDEX(k))] for piece in pieces for k in range(piece.type.count)]

    def of_traits(self, builder: Any, by_trait: list[list[Any]]) -> Any:
        parts = (part for of_trait in by_trait for part in of_trait)
        if self.sides > 1:
            return self.pack(builder, parts)
        pieces = [ir.Constant(kind, None) for kind in self.layout().elements]
        for number, width in enumerate(self.widths):
            for k in range(width):
                pieces[number] = builder.insert_element(pieces[number], next(parts), INDEX(k))
        return self.pack(builder, pieces)

    def over_sides(self, builder: Any, start: Any, offset: int) -> Any:
        """A stored number, in the form of one part of a trait."""
        value = _as(builder, builder.load(builder.gep(start, [INDEX(offset)])), self.element)
        return value if self.sides == 1 else _vector(builder, value, self.full)

    def pointers(self, builder: Any, start: Any) -> Iterator[Any]:
        for k, width in enumerate(self.widths):
            at = builder.gep(start, [INDEX(sum(self.widths[:k]))])
            yield builder.bitcast(at, ir.VectorType(start.type.pointee, width).as_pointer())

    def loaded(self, builder: Any, start: Any) -> list[Any]:
        return [_as(builder, builder.load(at, align=4), self.element) for at in self.pointers(builder, start)]


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.layout())


def _row(context: Any, builder: Any, signature: Any, arguments: Any, length: int) -> Any:
    """A pointer to the row that the first two arguments give: a C-ordered array, and an index."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(data, [builder.mul(row, row.type(length))])


def _as(builder: Any, value: Any, element: Any) -> Any:
    kind = ir.VectorType(element, value.type.count) if isinstance(value.type, ir.VectorType) else element
    return value if kind == value.type else (builder.fpext if element == DOUBLE else builder.fptrunc)(value, kind)


def _vector(builder: Any, value: Any, width: int) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, INDEX(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(INDEX, width), None))


def _sum_of_products(builder: Any, pairs: Iterable[tuple[Iterable[Any], Iterable[Any]]]) -> list[Any]:
    """Part by part."""
    total: list[Any] = []
    for left, right in pairs:
        terms = [builder.fmul(a, b, flags=["contract"]) for a, b in zip(left, right)]
        total = [builder.fadd(a, b, flags=["contract"]) for a, b in zip(total, terms)] or terms
    return total


@intrinsic
def load(_typing: Any, array: Any, row: Any, traits: Any) -> Any:
    lanes = Lanes(traits)

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return lanes.pack(builder, lanes.loaded(builder, _row(context, builder, call[0], call[1], lanes.count)))

    return lanes(array, row, traits), generate


@intrinsic
def load_by_trait(_typing: Any, array: Any, row: Any, traits: Any) -> Any:
    """A row with one value for each trait, which all sides share."""
    lanes = Lanes(traits)

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        start = _row(context, builder, call[0], call[1], lanes.traits)
        if lanes.sides == 1:
            return lanes.pack(builder, lanes.loaded(builder, start))
        parts = [[lanes.over_sides(builder, start, k)] * (lanes.sides // lanes.full) for k in range(lanes.traits)]
        return lanes.of_traits(builder, parts)

    return lanes(array, row, traits), generate


@intrinsic
def store(_typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = _row(context, builder, signature, arguments, lanes.count)
        for piece, at in zip(lanes.unpack(builder, arguments[2]), lanes.pointers(builder, start)):
            builder.store(_as(builder, piece, start.type.pointee), at, align=4)
        return context.get_dummy_value()

    return types.void(array, row, lanes), generate


@intrinsic
def accumulate(_typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Add to a row, in the precision of the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = _row(context, builder, signature, arguments, lanes.count)
        for piece, at in zip(lanes.unpack(builder, arguments[2]), lanes.pointers(builder, start)):
            added = _as(builder, piece, start.type.pointee)
            builder.store(builder.fadd(builder.load(at, align=4), added, flags=["contract"]), at, align=4)
        return context.get_dummy_value()

    return types.void(array, row, lanes), generate


@intrinsic
def prefetch(_typing: Any, array: Any, row: Any, traits: Any) -> Any:
    """Ask for a row to be brought into the cache."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        byte_pointer, count = ir.IntType(8).as_pointer(), Lanes(traits).count
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, INDEX, INDEX, INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
        start = builder.bitcast(_row(context, builder, call[0], call[1], count), byte_pointer)
        for offset in range(0, array.dtype.bitwidth // 8 * count, CACHE_LINE):
            builder.call(function, [builder.gep(start, [INDEX(offset)]), INDEX(0), INDEX(3), INDEX(1)])
        return context.get_dummy_value()

    return types.void(array, row, traits), generate


@intrinsic
def spread(_typing: Any, _value: Any, traits: Any) -> Any:
    """The same value in every lane."""
    lanes = Lanes(traits)

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value = _as(builder, arguments[0], lanes.element)
        return lanes.pack(builder, (_vector(builder, value, width) for width in lanes.widths))

    return lanes(types.float64, traits), generate


@intrinsic
def total_of(_typing: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pieces = lanes.unpack(builder, arguments[0])
        pieces = [reduce(builder.fadd, alike) for _, alike in groupby(pieces, lambda piece: piece.type.count)]
        values = [builder.extract_element(piece, INDEX(k)) for piece in pieces for k in range(piece.type.count)]
        return _as(builder, reduce(partial(builder.fadd, flags=["fast"]), values), DOUBLE)

    return types.float64(lanes), generate


@intrinsic
def times_matrix(_typing: Any, matrix: Any, first_row: Any, lanes: Any) -> Any:
    """The sum over traits k of trait k times row `first_row` + k of the matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, size = _row(context, builder, signature, arguments, lanes.traits), lanes.traits
        values = list(enumerate(lanes.by_trait(builder, arguments[2])))
        if lanes.sides == 1:
            repeated = ([_vector(builder, pieces[0], width) for width in lanes.widths] for _, pieces in values)
            rows = (lanes.loaded(builder, builder.gep(start, [INDEX(k * size)])) for k, _ in values)
            return lanes.pack(builder, _sum_of_products(builder, zip(repeated, rows)))

        def column(j: int) -> list[Any]:
            pairs = ((pieces, repeat(lanes.over_sides(builder, start, k * size + j))) for k, pieces in values)
            return _sum_of_products(builder, pairs)

        return lanes.of_traits(builder, [column(j) for j in range(size)])

    return lanes(matrix, types.intp, lanes), generate


@intrinsic
def through_triangle(_typing: Any, triangles: Any, row: Any, lanes: Any) -> Any:
    """L'L times the traits, for a lower triangle L that is packed by rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size, values = lanes.traits, lanes.by_trait(builder, arguments[2])
        start = _row(context, builder, signature, arguments, size * (size + 1) // 2)
        lower = [
            [repeat(lanes.over_sides(builder, start, i * (i + 1) // 2 + j)) for j in range(i + 1)] for i in range(size)
        ]
        half = [_sum_of_products(builder, zip(values, row)) for row in lower]
        whole = [_sum_of_products(builder, ((half[i], lower[i][j]) for i in range(j, size))) for j in range(size)]
        return lanes.of_traits(builder, whole)

    return lanes(triangles, row, lanes), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            pairs = zip(*(left.unpack(builder, argument) for argument in arguments))
            return left.pack(builder, (getattr(builder, instruction)(a, b, flags=["contract"]) for a, b in pairs))

        return left(left, right), generate

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        if isinstance(left, Lanes) and left == right:
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
