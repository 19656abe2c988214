"""A number that a search or a sampler may estimate."""

from collections.abc import Mapping
from math import inf, nan
from typing import NamedTuple

from common.arrays import Floats

Matrices = Mapping[str, Floats]
"""One point of a model: its (co)variance matrices, its structures' parameters and its forms' coordinates, by name."""


class Parameter(NamedTuple):
    """An element of a matrix, a coordinate of a matrix's form, or a parameter of a structure."""

    key: str  # of the array in `Matrices` that holds it
    place: tuple[int, ...]  # its index in that array
    title: str
    matrix: str = ""  # the (co)variance matrix that it belongs to, unless it belongs to a structure
    rows: tuple[int, ...] = ()  # of that matrix, whose standard deviations multiply to its unit
    low: float = -inf  # the bounds are open; an element's bound is that its matrix be positive definite
    high: float = inf
    start: float = nan  # of a structure's parameter

    @staticmethod
    def of_structure(name: str, quantity: str, start: float, low: float, high: float = inf) -> "Parameter":
        """Makes the parameter that users know as `NAME QUANTITY`, such as `ar1(row) correlation`."""
        return Parameter(f"{name} {quantity}", (), f"{name} {quantity}", low=low, high=high, start=start)

    @property
    def is_element(self) -> bool:
        return self.key == self.matrix

    @property
    def is_variance(self) -> bool:
        return self.is_element and self.rows[0] == self.rows[1]
