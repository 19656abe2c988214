"""The derivatives dM of a (co)variance matrix M by its free parameters. Both kinds answer the same questions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints


class ElementSlopes(NamedTuple):
    """Each parameter is an element of M."""

    numbers: Ints
    rows: Ints
    columns: Ints

    def chained(self, by_element: Floats) -> Floats:
        """Turns the slopes of a function by all elements, taken as if apart, into its slopes by the parameters."""
        return by_element[self.rows, self.columns] * np.where(self.rows == self.columns, 1, 2)

    def products(self, values: Floats) -> Iterator[tuple[int, int, Floats]]:
        """Yields a parameter's number, a column, and that column of V dM, wherever it is not zero."""
        for number, i, j in zip(*self):
            yield number, i, values[:, j]
            if i != j:
                yield number, j, values[:, i]

    def information(self, inverse: Floats) -> Floats:
        """Returns tr(S dM S dM) for each pair of parameters, where S is `inverse`."""
        rows, columns, half = self.rows, self.columns, np.where(self.rows == self.columns, 0.5, 1.0)
        straight = inverse[rows[:, None], rows] * inverse[columns[:, None], columns]
        crossed = inverse[rows[:, None], columns] * inverse[columns[:, None], rows]
        return 2 * np.outer(half, half) * (straight + crossed)

    def transformed(self, basis: Floats) -> Floats:
        """Returns B' dM B for each parameter."""
        halves = basis[self.rows, :, None] * basis[self.columns, None, :]
        return (halves + halves.transpose(0, 2, 1)) * np.where(self.rows == self.columns, 0.5, 1.0)[:, None, None]


class FormSlopes(NamedTuple):
    """Each parameter is a coordinate of the form of M."""

    numbers: Ints
    changes: Floats  # parameters x rows x rows

    def chained(self, by_element: Floats) -> Floats:
        return np.tensordot(self.changes, by_element)

    def products(self, values: Floats) -> Iterator[tuple[int, int, Floats]]:
        for number, change in zip(*self):
            columns = np.flatnonzero(change.any(axis=0))
            yield from zip([number] * len(columns), columns, change[columns] @ values.T)

    def information(self, inverse: Floats) -> Floats:
        products = inverse @ self.changes
        return np.tensordot(products, products, ([1, 2], [2, 1]))

    def transformed(self, basis: Floats) -> Floats:
        return basis.T @ self.changes @ basis
