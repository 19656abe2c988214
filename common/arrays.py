"""Names for the kinds of array in signatures."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]
Strings = NDArray[Any]  # fixed-width UTF-8 bytes
