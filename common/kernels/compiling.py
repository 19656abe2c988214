"""`kernel` makes a Python loop a compiled one, for each kind of arguments that it is called with."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, TypeVar, cast

from common.kernels import arguments, store

Function = TypeVar("Function", bound=Callable[..., Any])
REMEMBERED_BYTES = 200_000  # of an argument whose description is kept, which keeps it alive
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
        self._loaded: dict[tuple[arguments.Kind, ...], Callable[[bytes], Any]] = {}
        self._last: list[tuple[Any, arguments.Kind, bytes]] = [(self, (), b"")] * function.__code__.co_argcount

    def __call__(self, *values: Any) -> Any:
        kinds, words = [], []
        for k, value in enumerate(values):
            if (known := self._last[k])[0] is not value:
                kind, own, size = arguments.describe(value)
                known = value, kind, own
                self._last[k] = known if size <= REMEMBERED_BYTES else (self, (), b"")
            kinds.append(known[1])
            words.append(known[2])
        return (self._loaded.get(key := tuple(kinds)) or self._load(key))(b"".join(words))

    def _load(self, kinds: tuple[arguments.Kind, ...]) -> Callable[[bytes], Any]:
        from common.kernels import machine_code

        with _lock:
            if kinds not in self._loaded:
                entry = store.Entry(self.function, repr(kinds) + machine_code.platform())
                if (code := entry.read()) is None:
                    for announce in _announcers:
                        announce()
                    entry.write(code := import_module("common.kernels.generating").compiled(self, kinds))
                self._loaded[kinds] = machine_code.load(code)
        return self._loaded[kinds]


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
