"""All traits of one level as a single vector-register value inside compiled kernels.

Numba unrolls a loop over a few traits into scalar instructions. `Lanes` maps onto LLVM's vector type
instead. The number of traits is the length of a tuple, so it is known when a kernel is compiled.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.count))


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(row, row.type(count))])
    return builder.bitcast(start, ir.VectorType(ir.DoubleType(), count).as_pointer())


@intrinsic
def load(_typing: Any, array: Any, row: Any, traits: Any) -> Any:
    """A row of a C-ordered float64 array with one column for each trait."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments, len(traits)), align=8)

    return Lanes(len(traits))(array, row, traits), generate


@intrinsic
def store(_typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments, lanes.count), align=8)
        return context.get_dummy_value()

    return types.void(array, row, lanes), generate


@intrinsic
def prefetch(_typing: Any, array: Any, row: Any, traits: Any) -> Any:
    """Ask for a row to be brought into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte_pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, INDEX, INDEX, INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
        start = builder.bitcast(_row_pointer(context, builder, signature, arguments, len(traits)), byte_pointer)
        for offset in range(0, 8 * len(traits), 64):
            builder.call(function, [builder.gep(start, [INDEX(offset)]), INDEX(0), INDEX(3), INDEX(1)])
        return context.get_dummy_value()

    return types.void(array, row, traits), generate


@intrinsic
def spread(_typing: Any, _value: Any, traits: Any) -> Any:
    """The same value for every trait."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(ir.VectorType(ir.DoubleType(), len(traits)), None)
        first = builder.insert_element(empty, arguments[0], INDEX(0))
        return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INDEX, len(traits)), None))

    return Lanes(len(traits))(types.float64, traits), generate


@intrinsic
def lane(_typing: Any, lanes: Any, trait: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(lanes, trait), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return left(left, right), generate

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        if isinstance(left, Lanes) and left == right:
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
