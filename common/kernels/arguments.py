"""How values cross into machine code: each has a kind, which selects the code, and some words of eight bytes."""

import ctypes
from collections.abc import Iterator
from importlib import import_module
from itertools import islice
from typing import Any

import numpy as np

ARRAY, NUMBER, TUPLE = "array", "number", "tuple"
Kind = tuple[Any, ...]  # (ARRAY, dtype, dimensions, layout), (NUMBER, dtype) or (TUPLE, class or "", kinds)
_PLAIN = {bool: "?", int: np.dtype(np.int64).char, float: "d"}
_word_at, _DATA = ctypes.c_size_t.from_address, object.__basicsize__  # NumPy's C struct starts with the address


def flatten(values: tuple[Any, ...], marks: list[Any], words: list[Any] | None) -> None:
    """Equal marks mean equal kinds, and are quicker to find. An array's words are its address, shape and strides."""
    for value in values:
        if isinstance(value, np.ndarray):
            marks += value.dtype, value.ndim, value.flags.num
            if words is not None:
                words.append(_word_at(id(value) + _DATA).value)
                words += value.shape + value.strides
        elif isinstance(value, tuple):
            marks += type(value), len(value)
            flatten(value, marks, words)
        else:
            marks.append(type(value))
            if words is not None:
                words.append(value)


def can_cross(value: Any) -> bool:
    """Machine code would write to a read-only array, and takes every array to be aligned."""
    if isinstance(value, tuple):
        return all(map(can_cross, value))
    return not isinstance(value, np.ndarray) or (value.flags.writeable and value.flags.aligned)


def copied(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(copied, value)) if type(value) is tuple else type(value)(*map(copied, value))
    if not isinstance(value, np.ndarray):
        return value
    return value.copy(order="K") if value.flags.forc else value  # a strided one would change its type


def kind_of(value: Any) -> Kind:
    if isinstance(value, np.ndarray):
        flags, dtype = value.flags, value.dtype
        if dtype.kind not in "biuf" or not dtype.isnative:
            raise TypeError(f"a kernel takes no array of {dtype}")
        if _word_at(id(value) + _DATA).value != value.ctypes.data:
            raise ImportError("this NumPy lays out its arrays in a way that the kernels do not know")
        return ARRAY, dtype.char, value.ndim, "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
    if isinstance(value, tuple):
        name = "" if type(value) is tuple else f"{type(value).__module__}:{type(value).__name__}"
        return TUPLE, name, tuple(map(kind_of, value))
    return NUMBER, _PLAIN.get(type(value)) or value.dtype.char


def layout(kind: Kind, per_dimension: int) -> str:
    """Returns the format for `struct`. A returned array has only its shape and the address of a copy that we free."""
    if kind[0] == TUPLE:
        return "".join(layout(member, per_dimension) for member in kind[2])
    if kind[0] == ARRAY:
        return "Q" + "q" * per_dimension * kind[2]
    return "d" if kind[1] in "df" else "?7x" if kind[1] == "?" else "q"


def class_named(name: str) -> Any:
    module, _, class_name = name.partition(":")
    return getattr(import_module(module), class_name)


def rebuild(kind: Kind, words: Iterator[Any]) -> Any:
    if kind[0] == TUPLE:
        values = [rebuild(member, words) for member in kind[2]]
        return class_named(kind[1])(*values) if kind[1] else tuple(values)
    if kind[0] == NUMBER:
        return next(words)
    if not (address := next(words)):
        raise MemoryError
    return np.asarray(_Owner(address, tuple(islice(words, kind[2])), kind[1]))


class _Owner:
    _free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))

    def __init__(self, address: int, shape: tuple[int, ...], letter: str) -> None:
        self.address, element = address, np.dtype(letter)
        self.__array_interface__ = {"data": (address, False), "shape": shape, "typestr": element.str, "version": 3}

    def __del__(self) -> None:
        self._free(self.address)
