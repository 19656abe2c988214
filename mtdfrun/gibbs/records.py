"""The equations laid out by line, so that one effect at a time can be updated on the data."""

from dataclasses import replace

import numpy as np

from common.arrays import Floats, Ints
from common.design import Design
from mtdfrun.equations.terms import Equations, Precision


class Records:
    """`terms` are those of the equations, with a residual's index into the flat lines x traits."""

    def __init__(self, design: Design, equations: Equations) -> None:
        trait_of, line_of = np.nonzero(~np.isnan(design.values))
        self.shape, self.in_use = design.values.shape[::-1], equations.in_use
        places = line_of * self.shape[1] + trait_of
        self.values = np.zeros(self.shape)
        self.values.ravel()[places] = equations.observations
        self.terms = [replace(term, index=places[term.index]) if term.is_residual else term for term in equations.terms]

        patterns, residuals = (
            np.zeros(self.shape[0], np.int64),
            [k for k, term in enumerate(self.terms) if term.is_residual],
        )
        lines = [line_of[equations.terms[k].index[:, 0]] for k in residuals]
        for of_class in lines:
            patterns[of_class] = patterns.max() + 1 + _numbered(patterns[of_class])
        self.patterns = _numbered(patterns).astype(np.uint32)
        self._count = int(self.patterns.max()) + 1
        self._places = {
            k: np.ix_(np.unique(self.patterns[of_class]), *[self.terms[k].block.members] * 2)
            for k, of_class in zip(residuals, lines)
        }
        matrix = equations.matrix.tocsc()
        traits = np.append(trait_of[matrix.indices], 0)[matrix.indptr[:-1]] * (np.diff(matrix.indptr) > 0)
        for effect in design.effects:
            traits[effect.equations] = effect.trait
        lines_of = line_of[matrix.indices].astype(np.uint32)
        self.columns = matrix.indptr.astype(np.uint64), lines_of, matrix.data, traits.astype(np.uint8), self.patterns

    def residual_precisions(self, precisions: list[Precision]) -> Floats:
        table = np.zeros((self._count, self.shape[1], self.shape[1]))
        for k, place in self._places.items():
            table[place] = precisions[k].inverse
        return table


def _numbered(labels: Ints) -> Ints:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
