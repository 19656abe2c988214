"""What a kernel is before it is compiled. The compilers know only this."""

from collections.abc import Callable
from typing import Any


class Definition:
    """A Python function, with the options of `numba.njit`."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.function, self.options = function, options


class Deferred:
    """Something for kernels to call whose definition needs numba, and is made only when they are compiled."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.make = make

    def __call__(self, *_values: Any) -> Any:
        raise TypeError("only a kernel can call this")
