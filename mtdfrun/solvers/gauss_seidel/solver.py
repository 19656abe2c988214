"""Sweeps until the equations are met. Markers are taken in a new order each time, as neighbours are alike."""

import time

import numpy as np
from scipy import sparse

from common.arrays import Floats
from common.structures.parameter import Matrices
from mtdfrun.equations.terms import Equations, precision_matrix
from mtdfrun.linalg.dense import invert
from mtdfrun.settings import Observer, Settings
from mtdfrun.solvers.gauss_seidel import kernels
from mtdfrun.solvers.genomic.terms import MarkerTerms
from mtdfrun.solvers.iterated import Iterated
from mtdfrun.solvers.warm_start import Guess

ROUNDING = 1e-15


def solve(
    equations: Equations, matrices: Matrices, settings: Settings, observer: Observer, guess: Guess | None = None
) -> Iterated:
    state, began = Sweeps(equations, matrices), time.perf_counter()
    first, iterations, residual, most = state.sweep(0.0) or 1.0, 0, np.inf, settings.max_iterations
    if guess is not None:
        state.solution[state.kept] = guess.solution[state.kept]
        state.start_afresh()
    while settings.tolerance < residual and iterations < most:
        running = np.inf
        while running > max(settings.tolerance, ROUNDING) and iterations < most:
            running, iterations = (state.sweep(settings.relaxation or 1.0) / first) ** 0.5, iterations + 1
            observer.progress(f"iteration {iterations}   relative residual {running:.3e}")
        state.start_afresh()
        before, residual = residual, (state.sweep(0.0) / first) ** 0.5
        if not residual < before:
            break
    seconds = (time.perf_counter() - began) / max(iterations, 1)
    effects = state.markers.genomic.by_row(state.markers.effects.T) if state.markers else None
    return Iterated(
        state.solution, iterations, residual, settings.tolerance, iterations < most, 1, seconds, "gauss-seidel", effects
    )


class Sweeps:
    def __init__(self, equations: Equations, matrices: Matrices) -> None:
        self.equations, precisions = equations, equations.precisions(matrices)
        weights = precision_matrix(equations, precisions, of_residuals=True)
        has_markers = any(term.markers for term in equations.terms)
        self.markers = MarkerSweeps(MarkerTerms(equations), matrices, weights) if has_markers else None
        plain, priors = equations.matrix.tocsc(), precision_matrix(equations, precisions)
        weighed = (weights @ plain).tocsc()
        diagonal = plain.multiply(weighed).sum(axis=0) + priors.diagonal()
        self.columns = kernels.EquationColumns(_compressed(plain), _compressed(weighed), _compressed(priors), diagonal)
        self.kept = np.flatnonzero((self.markers.genomic.rest if self.markers else equations).in_use & (diagonal > 0))
        self.solution, self.residuals = np.zeros(len(diagonal)), equations.observations.copy()

    def sweep(self, length: float) -> float:
        total = kernels.sweep(self.kept, self.columns, length, self.solution, self.residuals)
        return total + (self.markers.sweep(length, self.residuals) if self.markers else 0.0)

    def start_afresh(self) -> None:
        if markers := self.markers:
            for panel, members in markers.genomic.sets.items():
                self.solution[markers.genomic.index[:, members]] = panel.times(
                    markers.effects[members, : panel.count].T
                )
        self.residuals = self.equations.observations - self.equations.matrix @ self.solution


class MarkerSweeps:
    def __init__(self, genomic: MarkerTerms, matrices: Matrices, weights: sparse.csr_array) -> None:
        self.genomic, self.random = genomic, np.random.default_rng(0)
        self.precision = invert(genomic.covariance(matrices))[0] * [markers.scale for markers in genomic.markers_of]
        self.members = [
            kernels.Member(_listed(incidence), _listed(weights @ incidence)) for incidence in genomic.incidence
        ]
        by_level = np.column_stack(
            [incidence.multiply(weights @ incidence).sum(axis=0) for incidence in genomic.incidence]
        )
        squares = genomic.by_marker(
            lambda markers, members: markers.transposed_times(by_level[:, members], markers.tables**2)
        )
        self.diagonals = (squares + self.precision.diagonal()).T.copy()
        self.effects = np.zeros(self.diagonals.shape)

    def sweep(self, length: float, residuals: Floats) -> float:
        total = 0.0
        for k, (markers, member, effects) in enumerate(zip(self.genomic.markers_of, self.members, self.effects)):
            genotypes = markers.genotypes.packed, markers.kept, markers.tables, self.random.permutation(markers.count)
            diagonal = self.precision[k, k]
            equations = self.diagonals[k], self.precision[k] @ self.effects - diagonal * effects, diagonal
            total += kernels.sweep_markers(genotypes, member, equations, length, effects, residuals)
        return total


def _compressed(matrix: sparse.csc_array) -> kernels.Compressed:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data


def _listed(matrix: sparse.csr_array) -> kernels.Compressed:
    elements = matrix.tocoo()
    return elements.row.astype(np.uint32), elements.col.astype(np.uint32), elements.data
