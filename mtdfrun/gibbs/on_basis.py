"""For Gibbs steps a genomic term becomes independent effects on the principal components of G."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from common.arrays import Floats, Ints
from mtdfrun.equations.terms import Equations, Term
from mtdfrun.linalg.memory import too_large
from mtdfrun.solvers.genomic.bases import basis_of
from mtdfrun.solvers.genomic.terms import MarkerTerms

BYTES_PER_ELEMENT = 60  # of W, at the peak of laying it out


class OnBasis:
    """The components' equations follow all others."""

    def __init__(self, equations: Equations, memory: float) -> None:
        self.genomic = genomic = MarkerTerms(equations)
        self.first, animals = len(equations.in_use), genomic.animals
        elements = sum(
            min(animals, markers.count) * (animals + sum(genomic.incidence[k].nnz for k in members))
            for markers, members in genomic.sets.items()
        )
        if BYTES_PER_ELEMENT * elements > memory:
            raise too_large(BYTES_PER_ELEMENT * elements, memory, "Gibbs sampling with genomic()")
        self.rotations, self.rows = {}, {}
        for markers in genomic.sets:
            rows = basis_of(markers).rows(np.arange(animals))
            self.rotations[markers] = np.linalg.eigh(rows[genomic.recorded].T @ rows[genomic.recorded])[1]
            self.rows[markers] = rows @ self.rotations[markers]
        columns = [
            z @ sparse.csr_array(self.rows[markers]) for z, markers in zip(genomic.incidence, genomic.markers_of)
        ]
        ends, rest, terms = np.cumsum([column.shape[1] for column in columns]), genomic.rest, []
        self.of_members = np.split(self.first + np.arange(ends[-1]), ends[:-1])
        for term in genomic.terms:
            members = np.flatnonzero(np.isin(genomic.members, term.marker_row + term.block.members))
            terms.append(Term(term.block, self._index(members)))
        matrix, in_use = (
            sparse.hstack([rest.matrix, *columns], "csr"),
            np.pad(rest.in_use, (0, ends[-1]), constant_values=True),
        )
        self.equations = replace(rest, matrix=matrix, terms=[*rest.terms, *terms], in_use=in_use)

    def _index(self, members: Ints) -> Ints:
        return np.column_stack([self.of_members[member] for member in members])

    def solution(self, effects: Floats) -> Floats:
        solution = effects[: self.first].copy()
        for markers, members in self.genomic.sets.items():
            solution[self.genomic.index[:, members]] = self.rows[markers] @ effects[self._index(members)]
        return solution

    def marker_effects(self, effects: Floats) -> Floats:
        return self.genomic.by_marker(
            lambda markers, own: basis_of(markers).marker_effects(self.rotations[markers] @ effects[self._index(own)])
        )
