"""The sums of squares and products that involve the basis. They are formed once, whatever the (co)variances."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from common.arrays import Ints
from mtdfrun.solvers.genomic.terms import MarkerTerms


class Place(NamedTuple):
    """An element of the inverse residual matrix of one of the other terms."""

    term: int
    row: int
    column: int


class Square(NamedTuple):
    """Z_one' Z_other on the records of a place, where one is not before the other."""

    place: Place
    one: int
    other: int
    number: int  # among the distinct matrices


class Across(NamedTuple):
    """W' Z_member on the records of a place, in those of the other equations that it reaches."""

    place: Place
    member: int
    equations: Ints
    matrix: sparse.csr_array


class Products:
    """Still over levels, and sparse, so that their size on the basis is known beforehand."""

    def __init__(self, genomic: MarkerTerms) -> None:
        self.squares: list[Square] = []
        self.across: list[Across] = []
        distinct: dict[bytes, tuple[int, sparse.csr_array]] = {}
        design = genomic.rest.matrix @ sparse.diags_array(genomic.rest.in_use.astype(float))
        for number, term in ((k, term) for k, term in enumerate(genomic.rest.terms) if term.is_residual):
            members = [
                (i, a, z[equations])
                for i, equations in enumerate(term.index.T)
                for a, z in enumerate(genomic.incidence)
            ]
            members = [member for member in members if member[2].nnz]
            for (i, a, incidence), (j, b, other) in product(members, repeat=2):
                if a >= b and (matrix := (incidence.T @ other).tocsr().sorted_indices()).nnz:
                    key = matrix.indptr.tobytes() + matrix.indices.tobytes() + matrix.data.tobytes()
                    self.squares.append(
                        Square(Place(number, i, j), a, b, distinct.setdefault(key, (len(distinct), matrix))[0])
                    )
            for (i, members_of), (j, a, z) in product(enumerate(term.index.T), members):
                reached = np.flatnonzero(np.diff((matrix := (design[members_of].T @ z).tocsr()).indptr))
                self.across.append(Across(Place(number, i, j), a, reached, matrix[reached]))
        self.distinct = {key: matrix for key, (_, matrix) in distinct.items()}
