"""All traits of one level as one value in vector registers, inside compiled kernels.

Numba unrolls a loop over a few traits into scalar instructions. `Lanes` maps onto LLVM's vector types
instead, in pieces of 4, 2 and 1, since LLVM takes a vector of odd length apart at every branch. The
number of traits is the length of a tuple, so it is known when a kernel is compiled.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

INDEX, DOUBLE = ir.IntType(32), ir.DoubleType()
CACHE_LINE = 64
intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        self.widths = [4] * (count // 4) + [width for width in (2, 1) if count & width]
        super().__init__(f"Lanes({count})")

    def layout(self) -> ir.LiteralStructType:
        return ir.LiteralStructType([ir.VectorType(DOUBLE, width) for width in self.widths])

    def pack(self, builder: Any, pieces: Iterable[Any]) -> Any:
        whole = ir.Constant(self.layout(), None)
        for k, piece in enumerate(pieces):
            whole = builder.insert_value(whole, piece, k)
        return whole

    def unpack(self, builder: Any, whole: Any) -> list[Any]:
        return [builder.extract_value(whole, k) for k in range(len(self.widths))]

    def pointers(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Iterator[Any]:
        """To each piece of a row, given by the first two arguments: a C-ordered float64 array and an index."""
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        row = context.cast(builder, arguments[1], signature.args[1], types.intp)
        start = builder.gep(data, [builder.mul(row, row.type(self.count))])
        for k, piece in enumerate(self.layout().elements):
            yield builder.bitcast(builder.gep(start, [INDEX(sum(self.widths[:k]))]), piece.as_pointer())


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.layout())


def _repeated(builder: Any, lanes: Lanes, value: Any) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(DOUBLE, 1), None), value, INDEX(0))
    masks = (ir.Constant(ir.VectorType(INDEX, width), None) for width in lanes.widths)
    return lanes.pack(builder, (builder.shuffle_vector(one, one, mask) for mask in masks))


@intrinsic
def load(_typing: Any, array: Any, row: Any, traits: Any) -> Any:
    lanes = Lanes(len(traits))

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return lanes.pack(builder, (builder.load(at, align=8) for at in lanes.pointers(context, builder, *call)))

    return lanes(array, row, traits), generate


@intrinsic
def store(_typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for piece, at in zip(
            lanes.unpack(builder, arguments[2]), lanes.pointers(context, builder, signature, arguments)
        ):
            builder.store(piece, at, align=8)
        return context.get_dummy_value()

    return types.void(array, row, lanes), generate


@intrinsic
def prefetch(_typing: Any, array: Any, row: Any, traits: Any) -> Any:
    """Ask for a row to be brought into the cache."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        byte_pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, INDEX, INDEX, INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
        start = builder.bitcast(next(Lanes(len(traits)).pointers(context, builder, *call)), byte_pointer)
        for offset in range(0, 8 * len(traits), CACHE_LINE):
            builder.call(function, [builder.gep(start, [INDEX(offset)]), INDEX(0), INDEX(3), INDEX(1)])
        return context.get_dummy_value()

    return types.void(array, row, traits), generate


@intrinsic
def spread(_typing: Any, _value: Any, traits: Any) -> Any:
    """The same value for every trait."""
    lanes = Lanes(len(traits))
    return lanes(types.float64, traits), lambda _context, builder, _signature, given: _repeated(
        builder, lanes, given[0]
    )


@intrinsic
def times_matrix(_typing: Any, matrix: Any, first_row: Any, lanes: Any) -> Any:
    """The sum over traits k of lane k times row `first_row` + k of the matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pieces = zip(lanes.unpack(builder, arguments[2]), lanes.widths)
        values = [builder.extract_element(piece, INDEX(k)) for piece, width in pieces for k in range(width)]
        total: list[Any] = []
        for k, value in enumerate(values):
            row = arguments[0], builder.add(arguments[1], arguments[1].type(k))
            pairs = zip(
                lanes.unpack(builder, _repeated(builder, lanes, value)),
                lanes.pointers(context, builder, signature, row),
            )
            terms = [builder.fmul(factor, builder.load(at, align=8), flags=["contract"]) for factor, at in pairs]
            total = [builder.fadd(a, b, flags=["contract"]) for a, b in zip(total, terms)] or terms
        return lanes.pack(builder, total)

    return lanes(matrix, types.intp, lanes), generate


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
