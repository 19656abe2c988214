"""Checks an inverse that may not be positive definite, and finds the matrix's log determinant and diagonal."""

import numpy as np
from scipy import sparse

from common.design import Design
from common.structures.inverse import UsersInverse
from common.structures.structure import Structure
from mtdfrun.equations.groups import from_groups
from mtdfrun.linalg.pivots import factor_within
from mtdfrun.linalg.tail import DenseBlock

SINGULAR = 1e-12
LINK = 1e-300  # counts as an element, and adds nothing


def require_groups_held(design: Design) -> None:
    for structure in (given for given in design.structures if isinstance(given, UsersInverse) and given.groups):
        shifts = np.random.default_rng(0).uniform(1, 2, (structure.groups, 1))
        shares = from_groups(structure, shifts if structure.free_groups is None else structure.free_groups @ shifts)
        if np.abs(structure.inverse @ shares).max() > 1e-5 * np.abs(structure.elements.values).max():
            raise structure.error(f"does not hold the {structure.groups} genetic groups of the pedigree")


def with_checked_structures(design: Design, memory: float, threads: int = 1) -> Design:
    return design.with_structures(
        lambda old: old if old.is_checked else _checked(old.for_factorization(), memory, threads)
    )


def _checked(structure: Structure, memory: float, threads: int) -> Structure:
    groups = structure.groups
    matrix = structure.inverse[groups:, groups:]
    last = structure.addition.levels - groups if structure.addition else np.zeros(0, int)
    is_sparse, rank = np.ones(matrix.shape[0], bool), np.zeros(matrix.shape[0], int)
    is_sparse[last], rank[last] = False, np.arange(len(last))
    links = sparse.csr_array((np.full(len(last), LINK), (last, np.repeat(last[:1], len(last)))), matrix.shape)
    factor = factor_within(matrix + links + links.T if len(last) else matrix, is_sparse, memory, 20, rank)
    if structure.addition:
        factor.blocks, factor.threads = [DenseBlock(structure.addition.matrix, len(last), len(last))], threads
    pivots = factor.pivots(np.append(factor.lower.data, np.ones(len(factor.blocks))), SINGULAR)
    if not np.all(pivots > 0):
        level = structure.levels[groups + factor.ordering.order[np.argmin(pivots > 0)]]
        raise structure.error(
            f"is not positive definite, so it is not the inverse of a covariance matrix: see ID {level}"
        )
    log_det, claimed = -2 * float(np.log(pivots).sum()), structure.log_det if isinstance(structure, UsersInverse) else 0
    if claimed != 0 and abs(log_det - claimed) > 1e-3 + 1e-6 * abs(log_det):
        raise structure.error(
            f"begins with {claimed / 2:.8g} for half of log|A|, but its elements give {log_det / 2:.8g}"
        )
    variances = np.ones(structure.size)
    variances[groups + factor.ordering.order] = factor.selected_inverse()[factor.diagonal]
    return structure.checked(log_det, variances)
