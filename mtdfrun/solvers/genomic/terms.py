"""The terms on markers, set apart from the rest of the equations."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from common.arrays import Floats, Ints
from common.genotypes.markers import Markers
from common.structures.parameter import Matrices
from mtdfrun.equations.terms import Equations, Term
from mtdfrun.solvers.last_fit import WithLastFit


class MarkerTerms:
    """The terms on markers, all of the same animals. Their members, in one row, are the columns of `index`."""

    def __init__(self, equations: Equations) -> None:
        self.terms = [term for term in equations.terms if term.markers]
        self.markers_of = [markers for term in self.terms if (markers := term.markers) for _ in term.index.T]
        self.sets = {
            markers: np.flatnonzero([its is markers for its in self.markers_of]) for markers in self.markers_of
        }
        self.animals, self.table = self.markers_of[0].animals, equations.marker_table
        self.index = np.hstack([term.index for term in self.terms])
        self.members = np.concatenate([term.marker_row + term.block.members for term in self.terms])
        self.incidence = [equations.matrix[:, member] for member in self.index.T]  # observations x levels
        self.recorded = np.unique(np.concatenate([incidence.indices for incidence in self.incidence]))
        in_use = equations.in_use.copy()
        in_use[self.index] = False
        self.rest = replace(equations, terms=[term for term in equations.terms if not term.markers], in_use=in_use)

    def covariance(self, matrices: Matrices) -> Floats:
        return block_diag(*(term.block.of(matrices) for term in self.terms))

    def by_term(self, among_members: Floats) -> Iterator[tuple[Term, Floats]]:
        start = 0
        for term in self.terms:
            run = slice(start, start := start + term.index.shape[1])
            yield term, among_members[run, run]

    def by_marker(self, of_set: Callable[[Markers, Ints], Floats]) -> Floats:
        """Joins what is computed for each set's members into markers x members, with zeros below a smaller set."""
        result = np.zeros((self.table[0], len(self.members)))
        for markers, members in self.sets.items():
            result[: markers.count, members] = of_set(markers, members)
        return result

    def by_row(self, by_member: Floats) -> Floats:
        """Gives a column to each row of the matrices, those without variance too."""
        result = np.zeros(self.table)
        result[:, self.members] = by_member
        return result

    def rows_among(self, kept: Ints) -> Ints:
        """Gives every equation its place among those kept, or else a spare place after them."""
        rows = np.full(len(self.rest.in_use), len(kept))
        rows[kept] = np.arange(len(kept))
        return rows

    def error_blocks(
        self, index: Ints, of_members: Callable[[list[int]], Floats], of_others: Callable[[Ints], Floats]
    ) -> Floats:
        """The columns of `index` are all genomic, or none is."""
        member_of = {equation: member for member, equation in enumerate(self.index[0].tolist())}
        if not (positions := [k for k, equation in enumerate(index[0].tolist()) if equation in member_of]):
            return of_others(index)
        blocks = np.zeros((*index.shape, index.shape[1]))
        blocks[np.ix_(range(len(index)), positions, positions)] = of_members(
            [member_of[index[0, k]] for k in positions]
        )
        return blocks

    def to_levels(self, by_observation: Floats) -> Floats:
        return np.stack([incidence.T @ by_observation for incidence in self.incidence], axis=1)

    def to_observations(self, by_level: Floats) -> Floats:
        return sum(
            (incidence @ by_level[:, k] for k, incidence in enumerate(self.incidence[1:], 1)),
            self.incidence[0] @ by_level[:, 0],
        )


class GenomicLikelihood(WithLastFit):
    genomic: MarkerTerms

    @abstractmethod
    def marker_effects(self) -> Floats:
        """Markers x members."""

    @abstractmethod
    def marker_variances(self, sums: Floats) -> Floats:
        """Returns the variances of the markers' estimates, summed over the members with the weights in each row."""
