"""`kernel` makes a Python loop a compiled one, for each kind of arguments that it is called with."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, TypeVar, cast

from common.kernels import arguments, store

Function = TypeVar("Function", bound=Callable[..., Any])
_lock = threading.Lock()
_announcers: list[Callable[[], None]] = []


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Takes the options of `numba.njit`. A kernel may call only kernels of its own folder, and never holds the GIL."""

    def decorate(function: Function) -> Function:
        return cast(Function, Kernel(function, options))

    return decorate


class Kernel:
    """It takes arrays, numbers and tuples of them by position, and returns the same."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.function, self.options = function, options
        self._by_kinds: dict[arguments.Kind, Callable[[list[Any]], Any]] = {}
        self._by_marks: dict[tuple[Any, ...], Callable[[list[Any]], Any]] = {}

    def __call__(self, *values: Any) -> Any:
        marks: list[Any] = []
        words: list[Any] = []
        arguments.flatten(values, marks, words)
        if (call := self._by_marks.get(key := tuple(marks))) is None:
            call = self._by_marks[key] = self._load(arguments.kind_of(values))
        return call(words)

    def _load(self, kinds: arguments.Kind) -> Callable[[list[Any]], Any]:
        from common.kernels import machine_code

        with _lock:
            if kinds not in self._by_kinds:
                entry = store.Entry(self.function, repr(kinds) + machine_code.platform())
                if (code := entry.read()) is None:
                    for announce in _announcers:
                        announce()
                    entry.write(code := import_module("common.kernels.generating").compiled(self, kinds[2]))
                self._by_kinds[kinds] = machine_code.load(code, kinds)
        return self._by_kinds[kinds]


class Deferred:
    """Something for kernels to call whose definition needs numba, and is made only when they are compiled."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.make = make

    def __call__(self, *_values: Any) -> Any:
        raise TypeError("only a kernel can call this")


def external(name: str, count: int, address: Callable[[], int]) -> Deferred:
    """A C routine that takes so many addresses. It is bound by name, so that its callers can be kept."""
    store.ADDRESSES[name] = address
    return Deferred(lambda: import_module("common.kernels.generating").external(name, count))


@contextlib.contextmanager
def compiling_announced(tell: Callable[[str], None]) -> Iterator[None]:
    """Explain the wait when compiling begins, and say afterwards if it will have to be done again."""
    lines = [" Compiling for this machine, once. It can take up to a minute."]
    store.UNSAVED.clear()
    _announcers.append(lambda: tell(lines.pop()) if lines else None)
    try:
        yield
    finally:
        _announcers.pop()
    if store.UNSAVED:
        tell(
            f" The kernel cache cannot be written ({store.UNSAVED[0]}), so every run compiles again. "
            "To save that time, set NUMBA_CACHE_DIR to a folder with room."
        )
