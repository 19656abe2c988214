"""Compiles a kernel with numba, behind a C entry that reads its arguments from words and hands its result back."""

from collections.abc import Iterator
from itertools import count
from typing import Any, cast

import numba
import numpy as np
from llvmlite import binding as llvm
from numba import types

from common.kernels import machine_code, plain
from common.kernels.arguments import ARRAY, NUMBER, TUPLE, Kind, class_named
from common.kernels.definitions import Definition
from common.kernels.store import Code

WHOLE, REAL = types.CPointer(types.int64), types.CPointer(types.float64)
ENTRY = types.int32(WHOLE, REAL, types.CPointer(types.voidptr), WHOLE, REAL)  # views of the words in, and of those out


@plain.compiler_on()
def compiled(kernel: Definition, kinds: tuple[Kind, ...]) -> Code:
    dispatcher, signature = plain.dispatcher(kernel), tuple(map(_type_of, kinds))
    dispatcher.compile(signature)
    result = _kind_of(dispatcher.overloads[signature].signature.return_type)
    scope = {"kernel": dispatcher, "np": np, "carray": numba.carray, "farray": numba.farray}
    scope["as_strided"] = np.lib.stride_tricks.as_strided
    machine_code.provide([machine_code.ALLOCATE, machine_code.COPY])
    scope["allocate"] = types.ExternalFunction(machine_code.ALLOCATE, types.intp(types.intp))
    scope["copy"] = types.ExternalFunction(machine_code.COPY, types.intp(types.intp, types.intp, types.intp))
    lines = [
        "def entry(whole, real, address, whole_out, real_out):",
        f"    values = {_reading((TUPLE, '', kinds), count(), scope)}",
        "    try:",
        "        result = kernel(*values)",
        *(f"        {line}" for line in (_handing(result, "result", count()) if result else ())),
        "    except Exception:",
        "        return 0",
        "    return 1",
    ]
    exec("\n".join(lines), scope)  # made of the kinds alone, never of a user's text
    entry = numba.cfunc(ENTRY)(scope["entry"])
    module = llvm.parse_assembly(entry.inspect_llvm())
    symbols = [*module.functions, *module.global_variables]
    needs = [symbol.name for symbol in symbols if symbol.is_declaration and not symbol.name.startswith("llvm.")]
    return Code(machine_code.target_machine().emit_object(module), entry.native_name, needs, result)


def _type_of(kind: Kind) -> Any:
    if kind[0] == TUPLE:
        return types.BaseTuple.from_types([*map(_type_of, kind[2])], class_named(kind[1]) if kind[1] else None)
    element = numba.from_dtype(np.dtype(kind[1]))
    return types.Array(element, *kind[2:]) if kind[0] == ARRAY else element


def _kind_of(numba_type: Any) -> Kind | None:
    if isinstance(numba_type, types.BaseTuple):
        named = getattr(numba_type, "instance_class", None)
        return (
            TUPLE,
            f"{named.__module__}:{named.__name__}" if named else "",
            tuple(map(_kind_of, cast(Any, numba_type))),
        )
    if isinstance(numba_type, types.Array):
        if numba_type.layout != "C":
            raise TypeError("a kernel returns only contiguous arrays")
        return ARRAY, np.dtype(str(numba_type.dtype)).char, numba_type.ndim, "C"
    return None if numba_type == types.none else (NUMBER, np.dtype(str(types.unliteral(numba_type))).char)


def _reading(kind: Kind, words: Iterator[int], scope: dict[str, Any]) -> str:
    """The expression that makes a value of this kind from the next words."""
    if kind[0] == TUPLE:
        maker = f"named_{len(scope)}" if kind[1] else ""
        scope |= {maker: class_named(kind[1])} if maker else {}
        return f"{maker}({''.join(f'{_reading(member, words, scope)}, ' for member in kind[2])})"
    element = "np.bool_" if kind[1] == "?" else f"np.{np.dtype(kind[1]).name}"
    if kind[0] == NUMBER:
        return f"{element}({'real' if kind[1] in 'df' else 'whole'}[{next(words)}])"
    start = f"address[{next(words)}]"
    shape, strides = ("".join(f"whole[{next(words)}], " for _ in range(kind[2])) for _ in range(2))
    if kind[3] == "A":
        return f"as_strided(carray({start}, 1, {element}), ({shape}), ({strides}))"
    return f"{kind[3].lower()}array({start}, ({shape}), {element})"


def _handing(kind: Kind, name: str, words: Iterator[int]) -> Iterator[str]:
    """An array is used again after it is copied, so that it lives until then."""
    if kind[0] == TUPLE:
        for k, member in enumerate(kind[2]):
            yield from _handing(member, f"{name}[{k}]", words)
    elif kind[0] == ARRAY:
        size = f"{name}.size * {name}.itemsize"
        yield f"room = allocate({size} + 1)"
        yield f"whole_out[{next(words)}] = copy(room, np.intp({name}.ctypes.data), {size}) if room else 0"
        yield from (f"whole_out[{next(words)}] = {name}.shape[{k}]" for k in range(kind[2]))
    else:
        yield f"{'real' if kind[1] in 'df' else 'whole'}_out[{next(words)}] = {name}"
