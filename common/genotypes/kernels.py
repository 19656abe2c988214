"""Loops over packed genotypes. `tables` holds the value of each of the four codes, for each marker listed.

A vector over animals is held as four planes, one for each place in a byte, so that the loops run on whole registers.
"""

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel


@kernel()
def count_codes(packed: Ints, animals: int) -> Ints:
    counts, whole = np.zeros((len(packed), 4), np.int64), animals // 4
    for marker in range(len(packed)):
        row, low, high, both = packed[marker], 0, 0, 0
        for k in range(whole):
            low_bits, high_bits = row[k] & 0x55, (row[k] >> 1) & 0x55
            low, high, both = low + _set(low_bits), high + _set(high_bits), both + _set(low_bits & high_bits)
        counts[marker, 0], counts[marker, 1] = 4 * whole - low - high + both, low - both
        counts[marker, 2], counts[marker, 3] = high - both, both
        for place in range(animals % 4):
            counts[marker, (row[whole] >> 2 * place) & 3] += 1
    return counts


@kernel(inline="always")
def _set(bits: int) -> int:
    """How many of bits 0, 2, 4 and 6."""
    pairs = (bits + (bits >> 2)) & 0x33
    return (pairs + (pairs >> 4)) & 7


@kernel(inline="always")
def _value(byte: int, low: int, high: int, values: tuple[float, float, float, float]) -> float:
    first, second, third, fourth = values
    return (fourth if byte & low else third) if byte & high else (second if byte & low else first)


@kernel()
def unpack(packed: Ints, markers: Ints, tables: Floats, animals: Ints, out: Floats) -> None:
    """Unpacks the genotypes into an array of markers x animals."""
    places, shifts = (animals >> 2).astype(np.uint32), (2 * (animals & 3)).astype(np.uint8)
    for k in range(len(markers)):
        row, table, into = packed[markers[k]], tables[k], out[k]
        for i in range(len(places)):
            into[i] = table[np.uint8((row[places[i]] >> shifts[i]) & 3)]


@kernel(fastmath=True)
def add_products(packed: Ints, markers: Ints, tables: Floats, effects: Floats, planes: Floats) -> None:
    """Planes x bytes, for each column of the effects, gets Z times that column."""
    for k in range(len(markers)):
        row = packed[markers[k]]
        for column in range(effects.shape[1]):
            by = effects[k, column]
            values = by * tables[k, 0], by * tables[k, 1], by * tables[k, 2], by * tables[k, 3]
            for place in range(4):
                into, low, high = planes[column, place], 1 << 2 * place, 2 << 2 * place
                for i in range(len(row)):
                    into[i] += _value(row[i], low, high, values)


@kernel(fastmath=True)
def transposed_products(packed: Ints, markers: Ints, tables: Floats, planes: Floats, out: Floats) -> None:
    for k in range(len(markers)):
        row, values = packed[markers[k]], (tables[k, 0], tables[k, 1], tables[k, 2], tables[k, 3])
        for column in range(len(planes)):
            total = 0.0
            for place in range(4):
                given, low, high = planes[column, place], 1 << 2 * place, 2 << 2 * place
                for i in range(len(row)):
                    total += given[i] * _value(row[i], low, high, values)
            out[k, column] = total


@kernel()
def centred_square(products: Floats, shifts: Floats, factor: float, out: Floats) -> None:
    """Both triangles of (products - shift_i - shift_j) x factor, from one. `out` may be `products`."""
    size, tile = len(out), 64
    for first_row in range(0, size, tile):
        for first_column in range(0, first_row + 1, tile):
            for i in range(first_row, min(first_row + tile, size)):
                for j in range(first_column, min(first_column + tile, i + 1)):
                    out[i, j] = out[j, i] = (products[i, j] - shifts[i] - shifts[j]) * factor
