"""Products with a tile of packed genotypes in vector registers: so many markers, by as many words of 32 animals.

No genotype is converted to a number. Its two bits are put into the mantissa of 1.0, which gives 1 + field x step, with
a step that depends on its place in the byte. That takes 2.5 instructions for a register of products, and costs at most
8 of the 53 bits. The 1 is taken off again within each tile. `lanes` is a tuple with the length of a register.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending, types

INDEX, WORD, DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
ONE, LOW_BITS, TOP_BYTE = 0x3FF << 52, 0x5555555555555555, 44  # the last is where the mantissa's first 8 bits start
FIELDS = 32  # in a word
intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument


class _Tile:
    """Writes the instructions that both products share.

    A tile's `place` is its first marker, its byte in their rows, its block of the planes, and two masks that turn a
    code's bits into its field. The tile of the next markers is asked for ahead of its use.
    """

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder, self.width = builder, len(signature.args[-1])
        self.words, self.reals = ir.VectorType(WORD, self.width), ir.VectorType(DOUBLE, self.width)
        packed, starts, self.by_marker, self.by_animal = (
            context.make_array(kind)(context, builder, array).data for kind, array in zip(signature.args[:4], arguments)
        )
        first, byte, block, flip, summed = (builder.extract_value(arguments[4], k) for k in range(5))
        self.first, flip, summed = first, self.spread(flip), self.spread(summed)
        self.by_animal = builder.gep(self.by_animal, [builder.mul(block, WORD((FIELDS + 1) * self.width))])
        self.fields = []
        for k in range(self.width):
            start = builder.load(builder.gep(starts, [builder.add(first, WORD(k))]))
            at = builder.bitcast(builder.gep(packed, [builder.add(start, byte)]), self.words.as_pointer())
            word = builder.load(at, align=1)
            later = builder.load(builder.gep(starts, [builder.add(first, WORD(k + self.width))]))
            self.prefetch(builder.gep(packed, [builder.add(later, byte)]))
            low = builder.and_(word, self.constant(LOW_BITS))
            high = builder.and_(builder.xor(builder.lshr(word, self.constant(1)), flip), self.constant(LOW_BITS))
            self.fields.append(builder.add(builder.and_(low, high), builder.and_(builder.or_(low, high), summed)))

    def prefetch(self, address: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [address.type, INDEX, INDEX, INDEX])
        function = self.builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        self.builder.call(function, [address, INDEX(0), INDEX(2), INDEX(1)])

    def constant(self, value: int) -> Any:
        return ir.Constant(self.words, [value] * self.width)

    def spread(self, value: Any) -> Any:
        single = self.builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, INDEX(0))
        return self.builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(INDEX, self.width), None))

    def register(self, start: Any, number: Any) -> Any:
        return self.builder.gep(self.builder.bitcast(start, self.reals.as_pointer()), [number])

    def genotypes(self, marker: int, byte: int) -> Iterator[Any]:
        """Yields 1 + field x step for the four places of one byte of every word."""
        builder, shift = self.builder, TOP_BYTE - 8 * byte
        moved = (builder.shl if shift > 0 else builder.lshr)(self.fields[marker], self.constant(abs(shift)))
        moved = builder.or_(moved, self.constant(ONE))
        for place in range(4):
            yield builder.bitcast(builder.and_(moved, self.constant(ONE | 3 << TOP_BYTE + 2 * place)), self.reals)

    def add_product(self, total: Any, left: Any, right: Any) -> Any:
        return self.builder.fadd(total, self.builder.fmul(left, right, flags=["contract"]), flags=["contract"])


@intrinsic
def gather(_typing: Any, packed: Any, starts: Any, sums: Any, planes: Any, place: Any, lanes: Any) -> Any:
    """Adds to a register of `sums` for each marker its fields times a block of `planes`."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        tile = _Tile(context, builder, *call)
        ones = builder.load(tile.register(tile.by_animal, INDEX(FIELDS)), align=8)
        places = [tile.register(tile.by_marker, builder.add(tile.first, WORD(k))) for k in range(tile.width)]
        totals = [builder.fsub(builder.load(at, align=8), ones) for at in places]
        for byte in range(8):
            values = [builder.load(tile.register(tile.by_animal, INDEX(4 * byte + k)), align=8) for k in range(4)]
            for marker in range(tile.width):
                for genotypes, value in zip(tile.genotypes(marker, byte), values):
                    totals[marker] = tile.add_product(totals[marker], genotypes, value)
        for at, total in zip(places, totals):
            builder.store(total, at, align=8)
        return context.get_dummy_value()

    return types.void(packed, starts, sums, planes, place, lanes), generate


@intrinsic
def scatter(_typing: Any, packed: Any, starts: Any, effects: Any, planes: Any, place: Any, lanes: Any) -> Any:
    """Adds to a block of `planes` the fields times their steps and their markers' effects."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        tile = _Tile(context, builder, *call)
        each = [
            builder.load(builder.gep(tile.by_marker, [builder.add(tile.first, WORD(k))])) for k in range(tile.width)
        ]
        ones, effects = tile.spread(reduce(builder.fadd, each)), [tile.spread(effect) for effect in each]
        for byte in range(8):
            places = [tile.register(tile.by_animal, INDEX(4 * byte + k)) for k in range(4)]
            totals = [builder.fsub(builder.load(at, align=8), ones) for at in places]
            for marker, effect in enumerate(effects):
                totals = [tile.add_product(*pair, effect) for pair in zip(totals, tile.genotypes(marker, byte))]
            for at, total in zip(places, totals):
                builder.store(total, at, align=8)
        return context.get_dummy_value()

    return types.void(packed, starts, effects, planes, place, lanes), generate


@intrinsic
def count_bits(_typing: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])
