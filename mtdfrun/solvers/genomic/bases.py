"""B with BB' = G, so that u = Ba for independent effects a: the markers, or a root of G if animals are fewer."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from common.arrays import Floats, Ints
from common.genotypes.markers import Markers
from mtdfrun.linalg.dense import by_root

VALUES_AT_A_TIME = 10_000_000
NO_VARIANCE = 1e-11  # of the largest diagonal of G


class Basis(ABC):
    name: str
    size: int

    def __init__(self, markers: Markers) -> None:
        self.markers, self.unit = markers, markers.scale**-0.5

    @abstractmethod
    def rows(self, levels: Ints) -> Floats: ...

    @abstractmethod
    def times(self, effects: Floats) -> Floats: ...

    @abstractmethod
    def transposed_times(self, values: Floats) -> Floats: ...

    @abstractmethod
    def marker_effects(self, effects: Floats) -> Floats: ...

    @abstractmethod
    def marker_variances(self, variance: Floats) -> Floats:
        """Returns the variances of the markers' effects, from the variance matrix of one column of a."""

    def runs(self, levels: Ints) -> Iterator[Ints]:
        step = max(VALUES_AT_A_TIME // self.size, 256)
        return (levels[start : start + step] for start in range(0, len(levels), step))

    def after(self, matrix: sparse.csr_array) -> Floats:
        """A sparse matrix times B."""
        product, columns = np.zeros((matrix.shape[0], self.size)), matrix.tocsc()
        for levels in self.runs(np.unique(matrix.indices)):
            reached = np.unique((part := columns[:, levels]).indices)
            product[reached] += part.tocsr()[reached] @ self.rows(levels)
        return product

    def around(self, matrix: sparse.csr_array, other: "Basis") -> Floats:
        """B' M B, where the second B is the other's."""
        product, weights = np.zeros((self.size, other.size), order="F"), matrix.diagonal()
        is_square = other is self and np.count_nonzero(weights > 0) == matrix.nnz
        for levels in self.runs(np.flatnonzero(np.diff(matrix.indptr))):
            rows = self.rows(levels)
            if is_square:
                rows *= np.sqrt(weights[levels, None])
                product = blas.dsyrk(1.0, rows, 1.0, product, trans=True, lower=True, overwrite_c=True)
            else:
                product += rows.T @ other.after(matrix[levels])
            self.markers.progress(f"marker equations: animal {levels[-1] + 1} of {len(weights)}")
        return product + np.tril(product, -1).T if is_square else product


def basis_of(markers: Markers) -> Basis:
    kind = MarkerBasis if markers.count <= markers.animals else RootBasis
    return markers.once(b"basis", lambda: kind(markers))


class MarkerBasis(Basis):
    name = "marker equations"

    def __init__(self, markers: Markers) -> None:
        super().__init__(markers)
        self.size = markers.count

    def rows(self, levels: Ints) -> Floats:
        return self.unit * self.markers.rows(levels)

    def times(self, effects: Floats) -> Floats:
        return self.unit * self.markers.times(effects)

    def transposed_times(self, values: Floats) -> Floats:
        return self.unit * self.markers.transposed_times(values)

    def marker_effects(self, effects: Floats) -> Floats:
        return self.unit * effects

    def marker_variances(self, variance: Floats) -> Floats:
        return self.unit**2 * variance.diagonal()


class RootBasis(Basis):
    """A root of G, by Cholesky with pivoting, which stops at the rank of G."""

    name = "equations on a root of G"

    def __init__(self, markers: Markers) -> None:
        super().__init__(markers)
        whole = markers.relationships(np.arange(markers.animals), exact=True)
        least = NO_VARIANCE * whole.diagonal().max()
        root, order, self.size, _ = lapack.dpstrf(whole.T, least, lower=True, overwrite_a=True)
        self.pivots, self.matrix = order[: self.size] - 1, np.tril(root[:, : self.size])[np.argsort(order)]

    def rows(self, levels: Ints) -> Floats:
        return self.matrix[levels]

    def times(self, effects: Floats) -> Floats:
        return self.matrix @ effects

    def transposed_times(self, values: Floats) -> Floats:
        return self.matrix.T @ values

    def marker_effects(self, effects: Floats) -> Floats:
        weights = np.zeros((self.markers.animals, effects.shape[1]))
        weights[self.pivots] = by_root(self.matrix[self.pivots], effects, transposed=True)
        return self.unit**2 * self.markers.transposed_times(weights)

    def marker_variances(self, variance: Floats) -> Floats:
        root = np.asfortranarray(self.matrix[self.pivots])
        parts = (by_root(root, rows.T) for _, rows in self.markers.blocks(self.pivots))
        return self.unit**4 * np.concatenate([np.einsum("ij,ij->j", part, variance @ part) for part in parts])
