"""Draws the effects given the (co)variances: in one block through a factorization, or one at a time on the data."""

import copy

import numpy as np
from scipy import sparse

from common.arrays import Floats
from common.design import Design
from mtdfrun.equations.terms import Term
from mtdfrun.gibbs import kernels
from mtdfrun.gibbs.records import Records
from mtdfrun.gibbs.state import State
from mtdfrun.linalg.factor import KachmanFactor
from mtdfrun.solvers.direct.likelihood import SparseLikelihood


class BlockDraw:
    """Draws all effects, or the fixed ones, at once: s = L^-T (L^-1 b + z). `terms` numbers the terms in C."""

    def __init__(self, solver: SparseLikelihood, terms: list[int]) -> None:
        assert isinstance(solver.factor, KachmanFactor)
        self.factor, self.coefficients, self.kept, self.terms = solver.factor, solver.coefficients, solver.kept, terms
        self.has_priors = not all(term.is_residual for term in solver.equations.terms)
        self._factored = b""

    def for_chain(self) -> "BlockDraw":
        """Returns a copy for one chain, with panels of its own."""
        twin = copy.copy(self)
        twin.factor = copy.copy(self.factor)
        twin.factor.panels = np.zeros_like(self.factor.panels)
        return twin

    def draw(self, state: State) -> None:
        precisions, columns = [state.precisions[k] for k in self.terms], state.records.columns
        if (key := b"".join(precision.by_part.tobytes() for precision in precisions)) != self._factored:
            self.factor.factorize(self.coefficients.values(precisions))
            self._factored = key
        if self.has_priors:
            state.effects[:], state.residuals[:] = 0.0, state.values
        steps = kernels.weighed_sums(self.kept, columns, state.residual_precisions, state.residuals)
        self.factor.substitute(steps, forward=True)
        steps += state.random.standard_normal(len(steps))
        self.factor.substitute(steps, forward=False)
        kernels.move(self.kept, steps, columns, state.effects, state.residuals)


class SingleSites:
    """Draws a random term level by level. Its mean would mix slowly with the intercept, so that gets a step too."""

    def __init__(self, design: Design, records: Records, number: int) -> None:
        self.number, self.term = number, (term := records.terms[number])
        self.rows = None if term.parameters else self._rows(np.ones(1))
        self.index, self.shifted = term.index.astype(np.uint32), dict(self._with_intercepts(design, records, term))
        if self.rows and self.shifted:
            self.row_sums = np.add.reduceat(self.rows[2], self.rows[0][:-1].astype(np.int64))
            self.total = self.row_sums.sum()

    def _rows(self, weights: Floats) -> kernels.Rows:
        structure = self.term.structure
        inverse = (
            structure.with_addition(structure.weighted(weights))
            if structure
            else sparse.eye_array(len(self.term.index), format="csr")
        )
        return inverse.indptr.astype(np.uint64), inverse.indices.astype(np.uint32), inverse.data

    @staticmethod
    def _with_intercepts(design: Design, records: Records, term: Term) -> list[tuple[int, int]]:
        """The members that add exactly one of these levels to each record of their trait, and its intercept."""
        effects = [design.random_terms[term.block.matrix].effects[k] for k in term.block.members]
        return [
            (member, intercept)
            for member, effect in enumerate(effects)
            if (intercept := design.traits[effect.trait].intercept) is not None
            and records.in_use[intercept]
            and not (effect.covariate or term.fixed_levels or term.parameters)
            and (effect.classes and effect.classes.spread is None)
            and (effect.first, effect.size) == (term.index[0, member], len(term.index))
        ]

    def draw(self, state: State) -> None:
        precision, random, records = state.precisions[self.number], state.random, state.records
        term = (
            self.index,
            self.rows or self._rows(precision.expansion.weights),
            precision.inverse,
            random.standard_normal(self.index.shape),
        )
        kernels.sweep(
            term, records.columns, state.residual_precisions, (state.effects, state.residuals), records.in_use
        )
        for member, intercept in self.shifted.items():
            diagonal = precision.inverse[member, member] * self.total
            shift = (
                self.row_sums @ state.effects[self.term.index] @ precision.inverse[member]
                + random.standard_normal() * diagonal**0.5
            ) / diagonal
            first = self.term.index[0, member]
            state.effects[first : first + len(self.index)] -= shift
            state.effects[intercept] += shift
