"""For few records: the genomic terms join the residual in a dense V, and the other effects keep their equations.

With V = LL' and C = W'V^-1 W + their priors = MM', P = L^-T (I - HH') L^-1, where H = L^-1 W M^-T.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.linalg import blas, get_blas_funcs, lapack

from common.arrays import Floats, Ints
from common.genotypes.markers import Markers
from common.structures.parameter import Matrices
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.terms import Equations, Precision, Term, free_parameters, precision_matrix
from mtdfrun.linalg.dense import by_root, cholesky
from mtdfrun.solvers.direct import derivatives
from mtdfrun.solvers.direct.derivatives import SparseFit
from mtdfrun.solvers.genomic import kernels
from mtdfrun.solvers.genomic.terms import GenomicLikelihood, MarkerTerms
from mtdfrun.solvers.genomic.tridiagonal import Tridiagonal
from mtdfrun.solvers.interface import Surface

LEVELS_AT_A_TIME = 1024
SINGLE_FROM, SINGLE_SPREAD = 5e10, 30  # operations, and the widest ratio of pivots, for z in float32


def cost(genomic: MarkerTerms) -> tuple[float, float]:
    """The operations of a round, and the bytes."""
    records, others = len(genomic.rest.observations), float(np.count_nonzero(genomic.rest.in_use))
    numbers = 2 * records**2 + 3 * records * others + 3 * others**2
    numbers += (len(genomic.sets) + 0.5) * genomic.animals * len(genomic.recorded)
    return records**3 + 3 * records**2 * others + 3 * records * others**2 + others**3, 8 * numbers


class DenseV(GenomicLikelihood):
    method = "the dense covariance matrix of the records"
    engine = "LAPACK"

    def __init__(self, equations: Equations, genomic: MarkerTerms) -> None:
        self.equations, self.genomic, self.kept = equations, genomic, np.flatnonzero(genomic.rest.in_use)
        self.work = cost(genomic)[0] / 3  # a round is a factorization and an inverse
        self.order, self.memory_with_errors = np.arange(len(equations.in_use)), cost(genomic)[1]
        self.degrees_of_freedom = genomic.rest.degrees_of_freedom
        recorded = genomic.recorded
        self.levels = np.concatenate([recorded, np.setdiff1d(np.arange(genomic.animals), recorded)])
        self.relationships = [  # for each member
            markers.once(b"G" + recorded.tobytes(), partial(self._relationships, markers))
            for markers in genomic.markers_of
        ]
        self.members = [
            kernels.EffectIncidence(
                entries.row.astype(np.uint32), np.searchsorted(recorded, entries.col).astype(np.uint32), entries.data
            )
            for entries in (incidence.tocoo() for incidence in genomic.incidence)
        ]
        self.design = equations.matrix[:, self.kept]
        self.row_of = genomic.rows_among(self.kept)

    def _relationships(self, markers: Markers) -> Floats:
        """Rows follow `levels`, and the columns are the recorded ones."""
        recorded = self.genomic.recorded
        columns = markers.relationships(recorded)
        if len(others := self.levels[len(recorded) :]):
            columns = np.pad(columns, [(0, len(others)), (0, 0)])
            for run, rows in markers.relationships_with(recorded, others):
                columns[len(recorded) :][run] = rows
        return columns

    def for_search(self) -> Surface:
        terms, size = self.equations.terms, self.design.shape[0]
        if (
            sum(term.index.shape[1] for term in terms) != 2
            or size < 3
            or any(t.is_residual and t.structure for t in terms)
        ):
            return self
        self.method = f"a tridiagonal form of G, then {DenseV.method}"
        self.genomic.markers_of[0].progress("reducing G to a band")
        kernels.add_covariances(
            self.members[0], self.members[0], self.relationships[0], 1.0, whole := np.zeros((size, size))
        )
        return Tridiagonal(self, self.design, whole)

    def _fitted(self, matrices: Matrices) -> SparseFit:
        self.root = np.zeros(0)
        equations, genomic, precisions = self.equations, self.genomic, self.equations.precisions(matrices)
        self.covariance = genomic.covariance(matrices)
        self.root, log_det = cholesky(self._variance(matrices))
        whitened = by_root(self.root, self.design.toarray(order="F"))
        priors = precision_matrix(equations, precisions)[self.kept][:, self.kept]
        self.inner_root, inner_log_det = cholesky(whitened.T @ whitened + priors.toarray())
        self.absorbed = by_root(self.inner_root, whitened.T).T

        values = by_root(self.root, equations.observations)
        effects = by_root(self.inner_root, self.absorbed.T @ values, transposed=True)
        values -= whitened @ effects
        self.projected = by_root(self.root, values, transposed=True)  # Py
        self.weights = genomic.to_levels(self.projected)
        solution, residuals = np.zeros(len(equations.in_use)), np.empty(len(values))
        solution[self.kept] = effects
        self.related = np.column_stack(
            [g @ own for g, own in zip(self.relationships, self.weights[genomic.recorded].T)]
        )
        solution[genomic.index[self.levels]] = self.related @ self.covariance
        for term in (term for term in equations.terms if term.is_residual):
            values_by_cell = self.projected[term.index] @ term.block.of(matrices)
            residuals[term.index] = term.structure.times(values_by_cell, matrices) if term.structure else values_by_cell
        others = list(self._other_terms(precisions))
        squares = [term.squares(solution) for term, _ in others]
        quadratic = float(values @ values + effects @ (priors @ effects))
        log_det += inner_log_det + equations.log_det + sum(precision.log_det for _, precision in others)
        return SparseFit(matrices, log_det + quadratic, quadratic, solution, residuals, precisions, squares)

    def _other_terms(self, precisions: list[Precision]) -> Iterator[tuple[Term, Precision]]:
        return (
            (t, precision) for t, precision in zip(self.equations.terms, precisions) if not (t.is_residual or t.markers)
        )

    def _variance(self, matrices: Matrices) -> Floats:
        whole = np.zeros((self.design.shape[0],) * 2)
        for (a, member), (b, other) in product(enumerate(self.members), repeat=2):
            if self.covariance[a, b]:
                kernels.add_covariances(member, other, self.relationships[a], self.covariance[a, b], whole)
        for term in (term for term in self.equations.terms if term.is_residual):
            if term.structure:
                among_cells = term.structure.times(np.eye(len(term.index)), matrices)
                whole[np.ix_(*[term.index.ravel()] * 2)] += np.kron(among_cells, term.block.of(matrices))
            else:
                whole[term.index[:, :, None], term.index[:, None, :]] += term.block.of(matrices)
        return whole.T

    def gradient(self, space: Space) -> Floats:
        """Returns the gradient by each matrix within V, which is tr(P dV) - y'P dV Py."""
        fit, genomic, result = self.fit, self.genomic, np.zeros(len(space.free))
        projection = lapack.dpotri(self.root, lower=True)[0]
        if len(self.kept):
            absorbed = by_root(self.root, self.absorbed, transposed=True)
            projection = blas.dsyrk(-1.0, absorbed, 1.0, projection, lower=True, overwrite_c=True)
        halves = np.zeros(self.covariance.shape)
        for a, b in (pair for members in genomic.sets.values() for pair in product(members, repeat=2)):
            halves[a, b] = kernels.half_trace(self.members[a], self.members[b], self.relationships[a], projection.T)
        weights = self.weights[genomic.recorded]
        for term, slope in genomic.by_term(halves + halves.T - weights.T @ self.related[: len(weights)]):
            derivatives.add_slope(result, space, term, fit.matrices, slope)
        for term in (term for term in self.equations.terms if term.is_residual):
            if term.structure:
                self._add_correlated(result, space, term, projection)
                continue
            first, second, projected = term.index[:, :, None], term.index[:, None, :], self.projected[term.index]
            traces = projection[np.maximum(first, second), np.minimum(first, second)].sum(axis=0)
            derivatives.add_slope(result, space, term, fit.matrices, traces - projected.T @ projected)
        if others := list(self._other_terms(fit.precisions)):
            spread = self._inverse_root()
            for (term, precision), squares in zip(others, fit.squares):
                derivatives.add_expected(
                    result, space, term, precision, squares + term.squares_over(self.design, self.row_of, spread)
                )
        return result

    def _add_correlated(self, gradient: Floats, space: Space, term: Term, projection: Floats) -> None:
        """Adds the slopes by a residual with a structure, from the lower triangle of P."""
        structure, matrices, index = term.structure, self.fit.matrices, term.index.ravel()
        assert structure is not None
        whole = projection[np.maximum.outer(index, index), np.minimum.outer(index, index)]
        whole = (whole - np.outer(self.projected[index], self.projected[index])).reshape(term.index.shape * 2)
        among_cells = structure.times(np.eye(len(term.index)), matrices)
        derivatives.add_slope(gradient, space, term, matrices, np.einsum("aibj,ab->ij", whole, among_cells))
        for number, k in free_parameters(space, term):
            by_cells = np.einsum("aibj,ij->ab", whole, term.block.of(matrices))
            gradient[number] += np.vdot(by_cells, structure.moved(among_cells, matrices, k))

    def _inverse_root(self) -> Floats:
        """U with UU' = C^-1, and a spare row."""
        return np.pad(by_root(self.inner_root, np.eye(len(self.kept))).T, [(0, 1), (0, 0)])

    def average_information(self, space: Space) -> Floats:
        whitened = by_root(self.root, derivatives.working_variates(space, self.equations, self.fit))
        return whitened.T @ whitened - (absorbed := self.absorbed.T @ whitened).T @ absorbed

    def solve(self, sides: Floats) -> Floats:
        """Solves with v = var(u) b_u: s = C^-1 (b_s - W'V^-1 Zv), and u = v - var(u) Z'V^-1 (Zv + Ws)."""
        genomic, columns = self.genomic, sides.reshape(len(sides), -1)
        spread = self._times_variance(columns[genomic.index])
        whitened = by_root(self.root, genomic.to_observations(spread))
        half = by_root(self.inner_root, columns[self.kept]) - self.absorbed.T @ whitened
        back = by_root(self.root, whitened + self.absorbed @ half, transposed=True)
        solution = np.zeros(columns.shape)
        solution[self.kept] = by_root(self.inner_root, half, transposed=True)
        solution[genomic.index] = spread - self._times_variance(genomic.to_levels(back))
        return solution.reshape(sides.shape)

    def _times_variance(self, values: Floats) -> Floats:
        """Multiplies an array of levels x members x columns by var(u)."""
        related = np.zeros(values.shape)
        for markers, members in self.genomic.sets.items():
            if (flat := values[:, members].reshape(len(values), -1)).any():
                flat = markers.times(markers.transposed_times(flat)) / markers.scale
                related[:, members] = flat.reshape(len(values), len(members), -1)
        return self.covariance @ related

    def error_variances(self) -> Floats:
        variances = np.square(self._inverse_root()).sum(axis=1)[self.row_of]
        for member, equations in enumerate(self.genomic.index.T):
            variances[equations] = self._genomic_errors([member])[:, 0, 0].clip(0)
        return variances

    def error_blocks(self, index: Ints) -> Floats:
        return self.genomic.error_blocks(index, self._genomic_errors, self._other_errors)

    def _other_errors(self, index: Ints) -> Floats:
        return (rows := self._inverse_root()[self.row_of[index]]) @ rows.transpose(0, 2, 1)

    def _genomic_errors(self, members: list[int]) -> Floats:
        """Returns for each level var(u) - cov(u, y) P cov(y, u) among some members of one matrix."""
        markers, relationships = self.genomic.markers_of[members[0]], self.relationships[members[0]]
        blocks = markers.diagonal[:, None, None] * self.covariance[np.ix_(members, members)]
        for start in range(0, len(self.levels), LEVELS_AT_A_TIME):
            run = slice(start, start + LEVELS_AT_A_TIME)
            blocks[self.levels[run]] -= self._explained(relationships[run], self.covariance[members], self.root)
        return blocks

    def _explained(self, rows: Floats, covariances: Floats, root: Floats) -> Floats:
        """c'Pc for each row over the recorded levels, among effects with these covariances with the members.

        c spreads the row over the observations.
        """
        whitened = np.zeros((len(covariances), len(rows), len(root)), root.dtype)
        divide = get_blas_funcs("trsm", [root])
        for with_members, into in zip(covariances, whitened):
            for member, covariance in zip(self.members, with_members):
                kernels.spread_rows(member, rows, covariance, into)
            into[:] = divide(1.0, root, into.T, lower=True, overwrite_b=True).T
        absorbed = whitened @ self.absorbed.astype(root.dtype)
        return np.einsum("aki,bki->kab", whitened, whitened) - np.einsum("aki,bki->kab", absorbed, absorbed)

    def marker_effects(self) -> Floats:
        weights = self.weights @ self.covariance
        return self.genomic.by_marker(lambda markers, own: markers.transposed_times(weights[:, own]) / markers.scale)

    def marker_variances(self, sums: Floats) -> Floats:
        return self.genomic.by_marker(lambda markers, own: self._of_estimates(markers, (sums @ self.covariance)[own]))

    def _of_estimates(self, markers: Markers, covariances: Floats) -> Floats:
        if markers.coding.is_dominance:  # its markers are not reported
            return np.zeros((markers.count, len(covariances)))
        pivots = self.root.diagonal()
        is_long = len(pivots) ** 2 * markers.count > SINGLE_FROM and pivots.max() < SINGLE_SPREAD * pivots.min()
        root = self.root.astype(np.float32 if is_long and 1e-10 < pivots[0] < 1e10 else np.float64, copy=False)
        variances = np.empty((markers.count, len(covariances)))
        for run, rows in markers.blocks(self.genomic.recorded, root.dtype.type):
            for k, with_members in enumerate(covariances):
                variances[run, k] = self._explained(rows, with_members[None], root)[:, 0, 0]
            markers.progress(f"marker effects: {run.stop} of {markers.count}")
        return variances / markers.scale**2
