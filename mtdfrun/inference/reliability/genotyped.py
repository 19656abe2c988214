"""What genotypes change, for one effect at a time, in units of its variance.

The information that reaches the genotyped animals is put as weights of records of their own. A genomic model of those
records gives their errors, and in a single step the gain is then passed on through the pedigree.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from common.arrays import Floats, Ints
from common.structures.ancestry import Ancestry
from common.structures.deviations import GroupDeviations
from common.structures.inverse import UsersInverse
from common.structures.parents import Parents
from common.structures.structure import Structure
from mtdfrun.inference.reliability.network import Network, NodeKind
from mtdfrun.linalg.memory import too_large
from mtdfrun.solvers.pcg.elements import pedigree_inverse, steps_of

ROUNDS, DAMPING = 12, 0.7  # of fitting weights to errors
ROWS_AT_A_TIME, COLUMNS_AT_A_TIME = 2048, 32
MOST_DENSE, MOST_PAIRS = 3000, 1e8  # genotyped animals, and those times all animals, for the exact diagonal of H


class Genotyped:
    """The genotyped animals, whose relationships are UU' plus a diagonal."""

    def __init__(self, structure: Structure, memory: float) -> None:
        self.structure, markers, low_rank = structure, structure.markers, structure.low_rank()
        self.levels = np.arange(structure.size) if structure.genotyped is None else structure.genotyped
        rank = low_rank.rank if low_rank else min(len(self.levels), markers.count if markers else structure.size)
        if 32 * rank**2 > memory:
            raise too_large(32 * rank**2, memory, "approximating the reliabilities of genotyped animals")
        self._diagonal = low_rank.diagonal if low_rank else None
        self.rows: Callable[[slice], Floats]
        if low_rank:
            self.rows = low_rank.rows
        elif markers and markers.count < markers.animals:
            self.rows = lambda run: markers.rows(self.levels[run]) / markers.scale**0.5
        else:
            self.rows = self._root().__getitem__

    def _root(self) -> Floats:
        if markers := self.structure.markers:
            matrix = markers.relationships(self.levels)
            matrix[np.diag_indices(len(matrix))] += 1e-4  # far below the error of the approximation
            return cholesky(matrix, lower=True, overwrite_a=True)
        block = self.structure.for_factorization().addition
        assert block and self.structure.parents
        precision = np.linalg.inv(_relationships(self.structure.parents, self.levels))
        precision += block.matrix
        if isinstance(self.structure, UsersInverse):
            rest = self.structure.inverse - pedigree_inverse(steps_of(self.structure.parents))
            precision += rest[self.levels][:, self.levels].toarray()
        return solve_triangular(cholesky(precision, overwrite_a=True), np.eye(len(precision)))

    def _runs(self) -> Iterator[tuple[slice, Floats]]:
        for start in range(0, len(self.levels), ROWS_AT_A_TIME):
            yield (run := slice(start, start + ROWS_AT_A_TIME)), self.rows(run)

    @cached_property
    def _explained(self) -> Floats:
        return np.concatenate([np.einsum("ij,ij->i", rows, rows) for _, rows in self._runs()])

    @cached_property
    def left(self) -> Floats:
        return np.zeros(len(self.levels)) if self._diagonal is None else (self._diagonal - self._explained).clip(0)

    @property
    def variances(self) -> Floats:
        return self._explained + self.left

    @cached_property
    def _from_metafounders(self) -> Floats | None:
        """What knowing the metafounders says of the columns of U, as a root of its precision."""
        if (parents := self.structure.parents) is None or (gamma := parents.gamma) is None:
            return None
        covariances = GroupDeviations(parents, self.levels, parents.groups).shares @ gamma
        regressions = Ancestry(parents, self.levels).inverse_times(covariances)
        unexplained = gamma - covariances.T @ regressions + (self.left[:, None] * regressions).T @ regressions
        values, axes = np.linalg.eigh(unexplained)
        return sum(rows.T @ regressions[run] for run, rows in self._runs()) @ axes / np.sqrt(values.clip(1e-10))

    def variances_of_all(self, expected: Floats) -> Floats:
        """The diagonal of H, from that of A. In a large analysis, animals without genotypes keep the latter."""
        result, parents, levels = expected.copy(), self.structure.parents, self.levels
        if parents and len(levels) <= MOST_DENSE and len(levels) * len(expected) <= MOST_PAIRS:
            inverse, rows = np.linalg.inv(_relationships(parents, levels)), self.rows(slice(0, len(levels)))
            change = inverse @ (rows @ rows.T + np.diag(self.left)) @ inverse - inverse
            pairs = zip(_products(parents, levels, np.eye(len(levels))), _products(parents, levels, change))
            result += sum(np.einsum("ij,ij->i", first, other) for first, other in pairs)
        result[levels] = self.variances
        return result

    def errors(self, weights: Floats) -> Floats:
        """Returns the animals' error variances, given records of these weights and any metafounders."""
        kept = 1 / (1 + weights * self.left)
        weighed = (rows * np.sqrt(weights * kept)[run, None].astype(rows.dtype) for run, rows in self._runs())
        precision = np.array(sum((rows.T @ rows).astype(float) for rows in weighed))
        precision[np.diag_indices(len(precision))] += 1
        if (known := self._from_metafounders) is not None:
            precision += known @ known.T
        root = cholesky(precision, lower=True, overwrite_a=True)
        solved = (solve_triangular(root.astype(rows.dtype), rows.T, lower=True) for _, rows in self._runs())
        return kept * (
            self.left + kept * np.concatenate([np.einsum("ij,ij->j", solution, solution) for solution in solved])
        )

    def with_genotypes(self, errors: Floats, expected: Floats) -> Floats:
        """Adds the genotypes' information to the errors found without them.

        The animals have the `expected` variances.
        """
        if (parents := self.structure.parents) is None:
            return self.errors((1 / errors - 1 / expected).clip(0))
        network, levels = (
            Network([NodeKind([], np.zeros((0, 1), int), np.eye(1), errors * np.inf)], parents, None),
            self.levels,
        )
        to_network = network.assumed / expected
        weights = _fit_weights(network, levels, (errors * to_network)[levels], np.zeros(len(levels)))
        before, with_markers = network.precisions[:, 0].copy(), self.errors(weights)
        without_records = self.variances if parents.gamma is None else self.errors(0 * weights)
        _fit_weights(network, levels, with_markers / without_records * network.assumed[levels], weights)
        errors = 1 / (1 / errors + (network.precisions[:, 0] - before) * to_network).clip(1 / expected)
        errors[levels] = with_markers
        return errors


def _fit_weights(network: Network, levels: Ints, errors: Floats, weights: Floats) -> Floats:
    """Changes the weights of records on these animals until they have these errors."""
    for _ in range(ROUNDS):
        step = (DAMPING * (1 / errors - network.precisions[levels, 0])).clip(-weights)
        weights = weights + step
        network.precisions[levels, 0] += step
        network.sweep(forward=False)
        network.sweep(forward=True)
    return weights


def _relationships(parents: Parents, levels: Ints) -> Floats:
    return np.hstack([product[levels] for product in _products(parents, levels, np.eye(len(levels), dtype=bool))])


def _products(parents: Parents, levels: Ints, matrix: Floats) -> Iterator[Floats]:
    """A[:, levels] times the matrix, in runs of columns."""
    for start in range(0, matrix.shape[1], COLUMNS_AT_A_TIME):
        strip = matrix[:, start : start + COLUMNS_AT_A_TIME]
        values = np.zeros((len(parents.sire), strip.shape[1]))
        values[levels] = strip
        parents.relate(values)
        yield values
