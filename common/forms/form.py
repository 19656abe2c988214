"""What a form of a (co)variance matrix offers. A new form subclasses `ParametricForm`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import inf
from typing import ClassVar, NamedTuple

import numpy as np

from common.arrays import Floats, Mask

COMPLEX_STEP = 1e-30
EXACT = 1e-13  # a misfit, as a share of the two standard deviations
INSIDE = 2e-7  # the least distance of a coordinate from its bound, as a share of a variance


class Form:
    """A form whose parameters are the matrix's own elements, so that each can be held or left at zero."""

    name: ClassVar[str]
    help: ClassVar[str]
    takes_order: ClassVar[bool] = False  # as in fa(2)
    takes_any_basis: ClassVar[bool] = False  # BGB' has the form whenever G has
    is_singular: bool = False

    def __init__(self, labels: Sequence[str] = (), order: int = 0) -> None:
        self.labels, self.size, self.order = tuple(labels), len(labels), order

    def __str__(self) -> str:
        return f"{self.name}({self.order})" if self.takes_order else self.name

    @property
    def links(self) -> Mask:
        """Marks the elements that may differ from zero."""
        return np.ones((self.size, self.size), bool)

    @property
    def wider_forms(self) -> list[str]:
        """Names the forms of which this is a special case, for likelihood ratio tests."""
        return ["full"]

    def nearest(self, matrix: Floats) -> Floats:
        """Returns the matrix of this form that is most like the given one."""
        return matrix * self.links


class Coordinate(NamedTuple):
    """One free parameter of a form. Its bounds are open."""

    title: str
    rows: tuple[int, ...]  # whose standard deviations multiply to its unit: two for a variance, none for a correlation
    low: float = -inf
    high: float = inf


class ParametricForm(Form, ABC):
    """A form whose matrix is a smooth function of some coordinates."""

    @property
    @abstractmethod
    def coordinates(self) -> list[Coordinate]: ...

    @abstractmethod
    def matrix(self, values: Floats) -> Floats:
        """Returns the matrix at these coordinates. It must carry complex values through, which give its slopes."""

    @abstractmethod
    def guess(self, matrix: Floats) -> Floats:
        """Returns coordinates whose matrix is roughly this one."""

    @property
    def count(self) -> int:
        """Counts the parameters that the data can tell apart."""
        return len(self.coordinates)

    def slopes(self, values: Floats) -> Floats:
        """Returns the derivative of the matrix by each coordinate."""
        steps = 1j * COMPLEX_STEP * np.diag(size := np.where(values != 0, np.abs(values), 1.0))
        return np.array([self.matrix(values + step).imag for step in steps]) / (COMPLEX_STEP * size[:, None, None])

    def idle_directions(self, values: Floats) -> Floats:
        """Returns, as rows, the changes of the coordinates that leave the matrix as it is."""
        return np.zeros((0, len(values)))

    def damping(self, values: Floats, gradient: Floats, deviations: Floats) -> Floats | None:
        """Returns curvature to add to the average information, where the form's own bend makes that too flat."""
        return None

    def searchable(self, values: Floats, is_rough: bool) -> Floats:
        """Moves a start off the points that a search cannot leave. A rough start may be moved further."""
        return values

    def degeneracies(self, values: Floats, deviations: Floats) -> list[str]:
        """Describes the boundaries that are no bounds of single coordinates. Each completes "the matrix ..."."""
        return []

    def nearest(self, matrix: Floats) -> Floats:
        return self.matrix(self.values_for(matrix))

    def values_for(self, matrix: Floats) -> Floats:
        """Fits the coordinates by least squares on the scale of correlations, keeping them inside their bounds."""
        variances = matrix.diagonal()
        deviations = np.sqrt(np.where(variances > 0, variances, INSIDE * (variances.max() or 1.0)))
        units = np.array([deviations[list(coordinate.rows)].prod() for coordinate in self.coordinates])
        margins = np.array([INSIDE ** (0.5 if len(coordinate.rows) == 1 else 1) for coordinate in self.coordinates])
        low, high = np.array([(coordinate.low, coordinate.high) for coordinate in self.coordinates]).T / units
        upper, scale = np.triu_indices(self.size), np.outer(deviations, deviations)

        def misfits(scaled: Floats) -> Floats:
            return ((self.matrix(scaled * units) - matrix) / scale)[upper]

        def slopes(scaled: Floats) -> Floats:
            return (self.slopes(scaled * units) / scale)[:, upper[0], upper[1]].T * units

        scaled = (self.guess(matrix) / units).clip(low + margins, high - margins)
        if np.abs(misfits(scaled)).max() > EXACT:
            from scipy.optimize import least_squares

            tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
            scaled = least_squares(misfits, scaled, slopes, (low, high), max_nfev=100, **tolerances).x
        return scaled.clip(low + margins, high - margins) * units
