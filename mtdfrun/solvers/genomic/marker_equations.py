"""For many records: dense equations for the effects a of a basis, with the sparse equations absorbed into them.

With F = W'R^-1 ZB and Y = C^-1 F, the effects have the coefficients S = B'Z'R^-1 ZB + prior - F'Y.
"""

from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from common.arrays import Floats, Ints
from common.genotypes.markers import Markers
from common.structures.parameter import Matrices
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.terms import Equations
from mtdfrun.linalg.dense import by_root, cholesky, invert
from mtdfrun.solvers.direct import derivatives
from mtdfrun.solvers.direct.derivatives import SparseFit
from mtdfrun.solvers.direct.likelihood import SparseLikelihood
from mtdfrun.solvers.genomic.bases import Basis, basis_of
from mtdfrun.solvers.genomic.products import Products
from mtdfrun.solvers.genomic.terms import GenomicLikelihood, MarkerTerms

ROUNDS = 6  # that share the cost of setting up


def cost(genomic: MarkerTerms, products: Products) -> tuple[float, float]:
    """The operations of a round, and the bytes."""
    others, animals = len(genomic.rest.in_use) - genomic.index.size, genomic.animals
    sizes = [float(min(animals, markers.count)) for markers in genomic.markers_of]
    dense, distinct = sum(sizes), sum(sizes[members[0]] for members in genomic.sets.values())
    rows = sum(np.count_nonzero(np.diff(product.indptr)) for product in products.distinct.values())
    once = rows * distinct**2 + sum(animals**2 * (animals + its.count) for its in genomic.sets if animals < its.count)
    numbers = (len(products.distinct) + 2) * distinct**2 + 3 * dense**2 + 5 * others * dense
    numbers += sum(sizes[product.member] * len(product.equations) for product in products.across)
    return dense**3 + 4 * others * dense**2 + once / ROUNDS, 8 * numbers


def _around(basis: Basis, key: bytes, matrix: sparse.csr_array, other: Basis) -> Floats:
    return basis.markers.once((key, other), partial(basis.around, matrix, other))


class MarkerEquations(GenomicLikelihood):
    def __init__(self, equations: Equations, genomic: MarkerTerms, rest: SparseLikelihood, products: Products) -> None:
        self.equations, self.genomic, self.rest, self.products = equations, genomic, rest, products
        self.bases = bases = [basis_of(markers) for markers in genomic.markers_of]
        self.method, self.engine, self.order = f"{bases[0].name}, with the others absorbed", rest.engine, rest.order
        self.work = rest.work + cost(genomic, products)[0] / 3  # a round is a factorization and an inverse
        self.degrees_of_freedom, self.memory_with_errors = (
            rest.degrees_of_freedom,
            rest.memory_with_errors + cost(genomic, products)[1],
        )
        distinct = list(products.distinct.items())
        self.squares = [_around(bases[a], *distinct[number], bases[b]) for _, a, b, number in products.squares]
        self.across = [bases[product.member].after(product.matrix) for product in products.across]
        self.sizes = np.array([basis.size for basis in bases])
        self.runs = [slice(end - size, end) for size, end in zip(self.sizes.tolist(), self.sizes.cumsum().tolist())]
        self.row_of = genomic.rows_among(rest.kept)

    def _fitted(self, matrices: Matrices) -> SparseFit:
        vars(self).pop("_inverse", None)
        equations, genomic, without = self.equations, self.genomic, self.rest.at(matrices)
        self.covariance = genomic.covariance(matrices)
        self.precision = invert(self.covariance)[0]
        log_det = self._factorize(without) + without.minus2logl - without.quadratic
        log_det += sum(
            self.sizes[own[0]] * invert(self.covariance[np.ix_(own, own)])[1] for own in genomic.sets.values()
        )

        precisions = equations.precisions(matrices)
        sides = genomic.to_levels(equations.weigh(precisions, without.residuals))
        effects = self._divided(self._on_basis(sides[:, :, None]))
        self.effects = np.zeros((self.sizes.max(), len(self.runs)))  # with zeros below a smaller basis
        self.effects.T[np.arange(len(self.effects)) < self.sizes[:, None]] = effects[:, 0]
        solution = without.solution + self._spread(effects)[:, 0]
        residuals = equations.observations - equations.matrix @ solution
        squares = [term.squares(residuals if term.is_residual else solution) for term in genomic.rest.terms]
        of_others = sum(np.vdot(precision.by_part, square) for precision, square in zip(without.precisions, squares))
        quadratic = float(of_others + np.vdot(self.precision, self.effects.T @ self.effects))
        return SparseFit(matrices, log_det + quadratic, quadratic, solution, residuals, precisions, squares)

    def _factorize(self, without: SparseFit) -> float:
        size, runs, self.root = self.runs[-1].stop, self.runs, np.zeros(0)
        across = np.zeros((len(self.rest.kept), size))
        for ((k, i, j), member, equations, _), values in zip(self.products.across, self.across):
            across[self.row_of[equations], runs[member]] += without.precisions[k].inverse[i, j] * values
        self.regressions = self.rest.factor.solve(across)
        whole = (-self.regressions.T @ across).T
        for ((k, i, j), a, b, _), square in zip(self.products.squares, self.squares):
            whole[runs[a], runs[b]] += without.precisions[k].inverse[i, j] * square
        for (a, b), value in np.ndenumerate(self.precision):
            each = np.arange(self.sizes[a] * (self.bases[a] is self.bases[b]))
            whole[runs[a].start + each, runs[b].start + each] += value
        self.root, log_det = cholesky(whole)
        return log_det

    def _divided(self, sides: Floats) -> Floats:
        return by_root(self.root, by_root(self.root, sides), transposed=True)

    def _on_basis(self, sides: Floats) -> Floats:
        """Takes an array of levels x members x columns onto the basis."""
        return np.vstack([basis.transposed_times(sides[:, member]) for member, basis in enumerate(self.bases)])

    def _spread(self, effects: Floats) -> Floats:
        """What effects of the basis make of all solutions."""
        solution = np.zeros((len(self.row_of), effects.shape[1]))
        solution[self.rest.kept] = -self.regressions @ effects
        for equations, run, basis in zip(self.genomic.index.T, self.runs, self.bases):
            solution[equations] = basis.times(effects[run])
        return solution

    def solve(self, sides: Floats) -> Floats:
        columns = sides.reshape(len(sides), -1)
        adjusted = self._on_basis(columns[self.genomic.index]) - self.regressions.T @ columns[self.rest.kept]
        return (self.rest.solve(columns) + self._spread(self._divided(adjusted))).reshape(sides.shape)

    @cached_property
    def _inverse(self) -> Floats:
        """The inverse of S."""
        lower = lapack.dpotri(self.root, lower=True)[0]
        return lower + np.tril(lower, -1).T

    def _added_root(self) -> Floats:
        """U, whose UU' the basis adds to the inverse of the sparse equations; with the spare row."""
        return np.pad(by_root(self.root, self.regressions.T).T, [(0, 1), (0, 0)])

    def gradient(self, space: Space) -> Floats:
        fit, rest, inverse, runs = self.fit, self.genomic.rest, self._inverse, self.runs
        traces, added = self.rest.traces(), self._added_root()
        design = rest.matrix[:, self.rest.kept]
        for term, trace in zip(rest.terms, traces):
            trace += term.squares_over(design, self.row_of, added)
        regressions = self.regressions @ inverse
        for ((k, i, j), member, equations, _), values in zip(self.products.across, self.across):
            shared = np.vdot(regressions[self.row_of[equations], runs[member]], values)
            np.subtract.at(traces[k][0], ([i, j], [j, i]), shared)
        for ((k, i, j), a, b, _), square in zip(self.products.squares, self.squares):
            shared = np.einsum("ij,ij", inverse[runs[a], runs[b]], square) / (1 + (a == b))
            np.add.at(traces[k][0], ([i, j], [j, i]), shared)
        result = np.zeros(len(space.free))
        for term, precision, square, trace in zip(rest.terms, self.rest.fit.precisions, fit.squares, traces):
            derivatives.add_expected(result, space, term, precision, square + trace)
        expected = self.effects.T @ self.effects + [[inverse[a, b].trace() for b in runs] for a in runs]
        for term, slope in self.genomic.by_term(
            self.sizes * self.precision - self.precision @ expected @ self.precision
        ):
            derivatives.add_slope(result, space, term, fit.matrices, slope)
        return result

    def average_information(self, space: Space) -> Floats:
        return derivatives.average_information(
            space, self.equations, self.fit, lambda sides: sides.T @ self.solve(sides)
        )

    def error_variances(self) -> Floats:
        variances = self.rest.error_variances() + np.square(self._added_root()).sum(axis=1)[self.row_of]
        for member, equations in enumerate(self.genomic.index.T):
            variances[equations] = self._genomic_errors([member])[:, 0, 0]
        return variances

    def error_blocks(self, index: Ints) -> Floats:
        return self.genomic.error_blocks(index, self._genomic_errors, self._other_errors)

    def _other_errors(self, index: Ints) -> Floats:
        added = self._added_root()[self.row_of[index]]
        return self.rest.error_blocks(index) + added @ added.transpose(0, 2, 1)

    def _genomic_errors(self, members: list[int]) -> Floats:
        blocks, basis = np.empty((len(self.genomic.index), len(members), len(members))), self.bases[members[0]]
        for levels in basis.runs(np.arange(len(blocks))):
            rows = basis.rows(levels)
            for i, j in zip(*np.tril_indices(len(members))):
                block = self._inverse[self.runs[members[i]], self.runs[members[j]]]
                blocks[levels, i, j] = blocks[levels, j, i] = np.einsum("ij,ij->i", rows @ block, rows)
        return blocks

    def marker_effects(self) -> Floats:
        def of_set(markers: Markers, members: Ints) -> Floats:
            return (basis := basis_of(markers)).marker_effects(self.effects[: basis.size, members])

        return self.genomic.by_marker(of_set)

    def marker_variances(self, sums: Floats) -> Floats:
        def of_estimates(basis: Basis, weights: Floats) -> Floats:
            parts = [(weight, run) for weight, run in zip(weights, self.runs) if weight]
            errors = sum(a * b * self._inverse[part, other] for a, part in parts for b, other in parts)
            return basis.marker_variances(weights @ self.covariance @ weights * np.eye(basis.size) - errors)

        return self.genomic.by_marker(
            lambda _, own: np.column_stack([of_estimates(self.bases[k], sums[k]) for k in own])
        )
