"""How values cross into machine code: each has a kind, which selects the code, and some words of eight bytes."""

import ctypes
import struct
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

ARRAY, NUMBER, TUPLE = "array", "number", "tuple"
Kind = tuple[Any, ...]  # (ARRAY, dtype, dimensions, layout), (NUMBER, dtype) or (TUPLE, class or "", kinds)
_WHOLE, _REAL = struct.Struct("q"), struct.Struct("d")
_PLAIN = {bool: "?", int: np.dtype(np.int64).char, float: "d"}


def describe(value: Any) -> tuple[Kind, bytes, int]:
    """With the bytes that it holds. An array's words are its address, its shape and its strides."""
    if isinstance(value, np.ndarray):
        flags, own = value.flags, value.dtype
        if own.kind not in "biuf" or not own.isnative:
            raise TypeError(f"a kernel takes no array of {own}")
        kind = ARRAY, own.char, value.ndim, "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        words = struct.pack(f"Q{2 * value.ndim}q", value.ctypes.data, *value.shape, *value.strides)
        return kind, words, getattr(value.base, "nbytes", value.nbytes)
    if isinstance(value, tuple):
        kinds, parts, sizes = zip(*map(describe, value))
        name = "" if type(value) is tuple else f"{type(value).__module__}:{type(value).__name__}"
        return (TUPLE, name, kinds), b"".join(parts), sum(sizes)
    letter = _PLAIN.get(type(value)) or value.dtype.char
    return (NUMBER, letter), _REAL.pack(value) if letter in "df" else _WHOLE.pack(int(value)), 0


def class_named(name: str) -> Any:
    module, _, own = name.partition(":")
    return getattr(import_module(module), own)


def word_count(result: Kind) -> int:
    """An array that is returned has the address of a copy, which is ours to free, and its shape."""
    return sum(map(word_count, result[2])) if result[0] == TUPLE else 1 + (result[2] if result[0] == ARRAY else 0)


def rebuild(kind: Kind, words: Iterator[bytes]) -> Any:
    if kind[0] == TUPLE:
        values = [rebuild(one, words) for one in kind[2]]
        return class_named(kind[1])(*values) if kind[1] else tuple(values)
    if kind[0] == NUMBER:
        (value,) = (_REAL if kind[1] in "df" else _WHOLE).unpack(next(words))
        return bool(value) if kind[1] == "?" else value
    address, *shape = (_WHOLE.unpack(next(words))[0] for _ in range(1 + kind[2]))
    if not address:
        raise MemoryError
    return np.asarray(_Owner(address, tuple(shape), kind[1]))


class _Owner:
    _free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))

    def __init__(self, address: int, shape: tuple[int, ...], letter: str) -> None:
        self.address, element = address, np.dtype(letter)
        self.__array_interface__ = {"data": (address, False), "shape": shape, "typestr": element.str, "version": 3}

    def __del__(self) -> None:
        self._free(self.address)
