"""A22, the pedigree relationships among some animals, through products with vectors (Colleau 2002)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from common.arrays import Floats, Ints
from common.errors import DataError
from common.structures.additive import a_inverse
from common.structures.parents import Parents
from mtdfnrm.pedigree.kernels import generations_back

COLUMNS_AT_A_TIME = 32
INNER_TOLERANCE, INNER_ITERATIONS = 1e-13, 100_000


class Ancestry:
    """The pedigree of some animals: they are its first rows, in the order given, and their ancestors follow."""

    def __init__(self, parents: Parents, animals: Ints) -> None:
        distance = np.full(len(parents.sire), np.inf)
        distance[animals] = 0
        generations_back(parents.oldest_first, parents.sire, parents.dam, distance)
        distance[: parents.groups] = np.inf
        kept = np.concatenate([animals, np.flatnonzero(np.isfinite(distance) & (distance > 0))])
        row = np.full(len(distance) + 1, -1, np.int32)
        row[kept] = np.arange(len(kept))
        subset = {name: getattr(parents, name)[kept] for name in ("generation", "inbreeding", "mendelian")}
        self.parents = replace(parents, sire=row[parents.sire[kept]], dam=row[parents.dam[kept]], groups=0, **subset)
        self.size, self.diagonal = len(animals), 1 + parents.inbreeding[animals]

    def times(self, values: Floats) -> Floats:
        """Returns A22 v. Rows that `values` lacks are 0."""
        parents, whole = self.parents, np.zeros((len(self.parents.sire), values.shape[1]))
        whole[: len(values)] = values
        parents.relate(whole)
        return whole[: self.size]

    def with_animals(self, rows: Ints) -> Floats:
        """Returns these columns of A22."""
        units = np.zeros((rows.max() + 1, len(rows)))
        units[rows, np.arange(len(rows))] = 1.0
        return self.times(units)

    def columns(self, count: int) -> Iterator[tuple[slice, Floats]]:
        """Yields the first so many columns of A22, in runs."""
        for start in range(0, count, COLUMNS_AT_A_TIME):
            stop = min(start + COLUMNS_AT_A_TIME, count)
            yield slice(start, stop), self.times(np.eye(stop, stop - start, -start))

    def matrix(self) -> Floats:
        whole = np.empty((self.size, self.size))
        for run, columns in self.columns(self.size):
            whole[run] = columns.T
        return whole

    def inverse_times(self, values: Floats) -> Floats:
        """Returns A22^-1 v = (A^22 - A^21 (A^11)^-1 A^12) v, from sparse blocks (Stranden and Mantysaari 2014)."""
        within, across, ancestors = self._blocks
        product = within @ values
        for k, side in enumerate((across @ values).T if across.shape[0] else ()):
            solution, failed = cg(ancestors, side, rtol=INNER_TOLERANCE, maxiter=INNER_ITERATIONS)
            if failed:
                raise DataError("the pedigree is too inbred to iterate on A22. Use the direct solver.")
            product[:, k] -= across.T @ solution
        return product

    @property
    def inverse_diagonal(self) -> Floats:
        """Approximates the diagonal of A22^-1, as if the ancestors were not related."""
        within, across, _ = self._blocks
        return np.maximum(within.diagonal() - across.power(2).sum(axis=0), 1 / self.diagonal)

    @cached_property
    def _blocks(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """The ancestors' rows are scaled to a diagonal of 1."""
        inverse, size = a_inverse(self.parents).whole(len(self.parents.sire)), self.size
        scale = sparse.diags_array(inverse.diagonal()[size:] ** -0.5)
        return (
            inverse[:size, :size],
            (scale @ inverse[size:, :size]).tocsr(),
            (scale @ inverse[size:, size:] @ scale).tocsr(),
        )
