"""For Gibbs steps a genomic term becomes independent effects on the principal components of G."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from common.arrays import Floats
from mtdfrun.equations.terms import Equations, Term
from mtdfrun.linalg.memory import too_large
from mtdfrun.solvers.genomic.bases import MarkerBasis, RootBasis
from mtdfrun.solvers.genomic.terms import MarkerTerms

BYTES_PER_ELEMENT = 60  # of W, at the peak of laying it out


class OnBasis:
    """The components' equations follow all others."""

    def __init__(self, equations: Equations, memory: float) -> None:
        self.genomic = genomic = MarkerTerms(equations)
        markers, self.first = genomic.markers, len(equations.in_use)
        elements = min(markers.animals, markers.count) * (
            markers.animals + sum(incidence.nnz for incidence in genomic.incidence)
        )
        if BYTES_PER_ELEMENT * elements > memory:
            raise too_large(BYTES_PER_ELEMENT * elements, memory, "Gibbs sampling with genomic()")
        self.basis = MarkerBasis(markers) if markers.count <= markers.animals else RootBasis(markers)
        rows = self.basis.rows(np.arange(markers.animals))
        self.rotation = np.linalg.eigh(rows[genomic.recorded].T @ rows[genomic.recorded])[1]
        self.rows = rows @ self.rotation
        columns = [incidence @ sparse.csr_array(self.rows) for incidence in genomic.incidence]
        index, terms = self.first + np.arange(len(columns) * self.basis.size).reshape(len(columns), -1).T, []
        for term in genomic.terms:
            is_member = np.isin(genomic.members, term.marker_row + term.block.members)
            terms.append(Term(term.block, np.ascontiguousarray(index[:, is_member])))
        self.index, rest = index, genomic.rest
        matrix, in_use = (
            sparse.hstack([rest.matrix, *columns], "csr"),
            np.pad(rest.in_use, (0, index.size), constant_values=True),
        )
        self.equations = replace(rest, matrix=matrix, terms=[*rest.terms, *terms], in_use=in_use)

    def solution(self, effects: Floats) -> Floats:
        solution = effects[: self.first].copy()
        solution[self.genomic.index] = self.rows @ effects[self.index]
        return solution

    def marker_effects(self, effects: Floats) -> Floats:
        return self.basis.marker_effects(self.rotation @ effects[self.index])
