"""A design as the solvers see it: y = W s + e, and terms that say how s and e vary."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from common.arrays import Floats, Ints, Mask
from common.design import FIXED, Design, Effect, Role
from common.structure import Expansion, Structure
from mtdfrun.equations.parameters import Block, Matrices, Space, trace_products
from mtdfrun.linalg.dense import invert

if TYPE_CHECKING:
    from common.genotypes.markers import Markers

COLUMNS_AT_A_TIME = 256
INDEPENDENT = Expansion(np.ones(1), 0.0, np.zeros(1))


@dataclass(frozen=True)
class Precision:
    """A term's inverse variance at one set of (co)variances: `inverse` x (a weighted sum of its structure's parts)."""

    inverse: Floats
    expansion: Expansion
    log_det: float  # of the variance

    @property
    def by_part(self) -> Floats:
        return self.expansion.weights[:, None, None] * self.inverse


@dataclass(frozen=True)
class Term:
    """Values with the variance (some rows of a (co)variance matrix) x (a structure)."""

    block: Block
    index: Ints  # levels x members: equations, or observations for a residual term
    is_residual: bool = False
    structure: Structure | None = None  # None is the identity
    correlation: str | None = None  # the matrix that holds the structure's

    @property
    def fixed_levels(self) -> int:
        return self.structure.groups if self.structure else 0

    @property
    def markers(self) -> "Markers | None":
        return self.structure.markers if self.structure else None

    @property
    def rank(self) -> int:
        return len(self.index) - self.fixed_levels

    def precision(self, matrices: Matrices) -> Precision:
        inverse, log_det = invert(self.block.of(matrices))
        correlation = float(matrices[self.correlation][0, 1]) if self.correlation else None
        expansion = self.structure.expansion(correlation) if self.structure else INDEPENDENT
        return Precision(inverse, expansion, self.rank * log_det + len(inverse) * expansion.log_det)

    def squares(self, vector: Floats) -> Floats:
        values = vector[self.index]
        return np.array([values.T @ one for one in (self.structure.products(values) if self.structure else [values])])

    def squares_over(self, design: sparse.csr_array, row_of: Ints, root: Floats) -> Floats:
        """The sum of `squares` over the columns of a root of some equations' variance, whose last row is spare."""
        total = np.zeros((len(self.structure.parts) if self.structure else 1, *[self.index.shape[1]] * 2))
        if self.is_residual:
            rows, root = [design[own] for own in self.index.T], root[:-1]
            for i, j in zip(*np.triu_indices(len(rows))):
                total[0, i, j] = total[0, j, i] = np.vdot(root, (rows[i].T @ rows[j]) @ root)
            return total
        for start in range(0, root.shape[1], COLUMNS_AT_A_TIME):
            values = root[:, start : start + COLUMNS_AT_A_TIME][row_of[self.index]]
            flat = values.reshape(len(values), -1)
            for into, product in zip(total, self.structure.products(flat) if self.structure else [flat]):
                into += np.einsum("lic,ljc->ij", values, product.reshape(values.shape))
        return total


@dataclass(frozen=True)
class Equations:
    """One row for each observation, trait by trait, multiplied by the root of its weight."""

    matrix: sparse.csr_array
    observations: Floats
    terms: list[Term]
    in_use: Mask  # the equations that are neither zeroed nor without variance
    log_det: float  # what weights and constraints add to -2 log L
    paired: list[tuple[Effect, Effect]]  # coefficients that do not covary, though their errors do

    @property
    def degrees_of_freedom(self) -> int:
        random = sum(term.rank * term.index.shape[1] for term in self.terms if not term.is_residual)
        return len(self.observations) - (int(np.count_nonzero(self.in_use)) - random)

    @property
    def is_random(self) -> Mask:
        """Of each equation. Genetic groups are not."""
        found = np.zeros(len(self.in_use), bool)
        for term in self.terms:
            if not term.is_residual:
                found[term.index[term.fixed_levels :]] = True
        return found

    def precisions(self, matrices: Matrices) -> list[Precision]:
        return [term.precision(matrices) for term in self.terms]

    def weigh(self, precisions: list[Precision], by_observation: Floats) -> Floats:
        """R^-1 x, for a vector or each column of a matrix."""
        result = np.empty_like(by_observation)
        for term, precision in zip(self.terms, precisions):
            if term.is_residual:
                result[term.index.T] = np.tensordot(precision.inverse, by_observation[term.index.T], 1)
        return result

    def complete_information(self, space: Space, matrices: Matrices) -> Floats:
        """The curvature if all random effects and residuals were observed. A Newton step with it is a step of EM."""
        result = np.zeros((len(space.free),) * 2)
        for term, precision in zip(self.terms, self.precisions(matrices)):
            inverse, (numbers, rows, columns) = precision.inverse, space.within(*term.block)
            result[numbers[:, None], numbers] += term.rank * trace_products(inverse, rows, columns)
            for number in space.numbers_of(term.correlation):
                across = precision.expansion.log_det_slope * inverse[rows, columns] * np.where(rows == columns, 1, 2)
                result[number, numbers] = result[numbers, number] = across
                result[number, number] += len(inverse) * precision.expansion.information
        return result


def prior_matrix(equations: Equations, precisions: list[Precision]) -> sparse.csr_array:
    """What the random terms that have an inverse add to the coefficients."""
    total = sparse.csr_array((len(equations.in_use),) * 2)
    for term, precision in zip(equations.terms, precisions):
        if not (term.is_residual or term.markers):
            own, weights = term.structure, precision.expansion.weights
            inverse = own.with_addition(own.weighted(weights)) if own else sparse.eye_array(len(term.index))
            elements, index = sparse.kron(inverse, precision.inverse, "coo"), term.index.ravel()
            total += sparse.csr_array((elements.data, (index[elements.row], index[elements.col])), total.shape)
    return total


def build_equations(design: Design, space: Space, zeroed: Ints, log_det_shift: float = 0.0) -> Equations:
    observed = ~np.isnan(design.values)
    by_trait = ([e for e in design.effects if e.trait == k] for k in range(len(design.traits)))
    matrix = sparse.vstack(
        [design_rows(design, own, np.flatnonzero(rows)) for own, rows in zip(by_trait, observed)], "csr"
    )
    observations = design.values[observed]
    if design.weights is not None:
        roots = np.sqrt(design.weights[observed])
        matrix, observations = (sparse.diags_array(roots) @ matrix).tocsr(), roots * observations
        log_det_shift -= 2 * float(np.log(roots).sum())
    observation_of = np.where(observed, np.cumsum(observed).reshape(observed.shape) - 1, -1)
    terms = [term for block in space.blocks for term in _terms(design, block, observation_of)]
    in_use = np.zeros(design.equations, bool)
    for effect in design.of_kind(*FIXED):
        in_use[effect.equations] = True
    for term in terms:
        if not term.is_residual:
            in_use[term.index] = True
    in_use[zeroed] = False
    return Equations(matrix, observations, terms, in_use, log_det_shift, list(_paired(design, space)))


def _paired(design: Design, space: Space) -> Iterator[tuple[Effect, Effect]]:
    for name, covariance in design.of_role(Role.RANDOM).items():
        for (i, one), (j, other) in combinations(enumerate(covariance.effects), 2):
            together = any(block.matrix == name and i in block.members and j in block.members for block in space.blocks)
            if covariance.structure and (one.trait, one.classes) == (other.trait, other.classes) and not together:
                yield one, other


def _terms(design: Design, block: Block, observation_of: Ints) -> Iterator[Term]:
    covariance = design.covariances[block.matrix]
    if covariance.role is Role.RESIDUAL:
        own = observation_of[block.members]
        yield from _by_pattern(block, own if covariance.lines is None else own[:, covariance.lines], is_residual=True)
    elif covariance.role is Role.RANDOM:
        effects = [covariance.effects[k] for k in block.members]
        if structure := covariance.structure:
            index = np.arange(structure.size)[:, None] + [effect.first for effect in effects]
            yield Term(block, index, structure=structure, correlation=covariance.correlation)
            return
        assert effects[0].classes is not None
        equation_of = np.full((len(effects), len(effects[0].classes.labels)), -1)
        for row, effect in zip(equation_of, effects):
            row[effect.codes] = np.arange(effect.first, effect.equations.stop)
        yield from _by_pattern(block, equation_of, is_residual=False)


def design_rows(design: Design, effects: list[Effect], rows: Ints) -> sparse.csr_array:
    """Rows of W for some effects of one trait, with a column for every equation."""
    entries = [entry for effect in effects for entry in _entries(effect, rows)]
    columns, values = np.empty((len(rows), len(entries)), np.int32), np.empty((len(rows), len(entries)))
    for place, entry in enumerate(entries):
        columns[:, place], values[:, place] = entry
    starts = np.arange(len(rows) + 1, dtype=np.int32 if values.size < 2**31 else np.int64) * len(entries)
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(rows), design.equations))
    if any(effect.classes and effect.covariate for effect in effects):
        matrix.eliminate_zeros()
    if any(effect.classes and effect.classes.second_codes is not None for effect in effects):
        matrix.sum_duplicates()
    return matrix


def _entries(effect: Effect, rows: Ints) -> Iterator[tuple[Ints | int, Floats | float]]:
    values = effect.covariate.values[rows] if effect.covariate else 1.0
    if effect.classes is None:
        yield from ((effect.first + k, (values - effect.mean) ** (k + 1)) for k in range(effect.size))
        return
    for codes in (effect.classes.codes, effect.classes.second_codes):
        if codes is not None:
            yield effect.first + effect.level_of(codes[rows]), values


def presence_patterns(present: Mask) -> tuple[Mask, Ints]:
    """For members x levels of true and false: each distinct column, and the number of each level's column."""
    if len(present) > 62:
        patterns, which = np.unique(present.T, axis=0, return_inverse=True)
        return patterns, which.ravel()
    bits = np.zeros(present.shape[1], np.int64)
    for k, row in enumerate(present):
        bits |= row.astype(np.int64) << k
    patterns, which = np.unique(bits, return_inverse=True)
    return (patterns[:, None] >> np.arange(len(present)) & 1).astype(bool), which


def _by_pattern(block: Block, index: Ints, is_residual: bool) -> Iterator[Term]:
    """One term for each set of members that occur together. `index` is members x levels, -1 where absent."""
    patterns, which = presence_patterns(index >= 0)
    levels = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    for present, own in zip(patterns, levels):
        if present.any():
            members = Block(block.matrix, block.members[present])
            yield Term(members, np.ascontiguousarray(index[:, own][present].T), is_residual)
