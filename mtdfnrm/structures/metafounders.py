"""Metafounders: genetic groups that are related to one another, and inbred, by a matrix gamma (Legarra et al. 2015)."""

import numpy as np

from common.arrays import Floats
from common.errors import DataError, ModelError, first_few
from common.table.matrix import MatrixElements
from mtdfnrm.pedigree.recoding import RecodedPedigree
from mtdfnrm.structures.given import LEAST_EIGENVALUE, UNREMARKED, symmetric

ESTIMATE = "estimate"
NO_VARIANCE = 1e-14  # stands for a row of zeros, whose metafounder is as an unknown parent
MOST = 2000


def require_groups(pedigree: RecodedPedigree) -> list[str]:
    """Checks that a pedigree can have metafounders, and returns any warning."""
    if pedigree.maternal_grandsire:
        raise ModelError("metafounders need a pedigree of sires and dams, and this one has maternal grandsires.")
    if not 0 < pedigree.groups <= MOST:
        raise ModelError(
            f"metafounders are the pedigree's genetic groups, of which it has {pedigree.groups}, and may have {MOST}. "
            "Write them in the place of unknown parents, and give their number, or make them by year of birth."
        )
    unknown = np.count_nonzero((pedigree.sire < 0) | (pedigree.dam < 0)) - pedigree.groups
    return [
        f"{unknown} animals have an unknown parent that is no metafounder. It counts as unrelated to all, which is "
        "another base than theirs. Give every unknown parent a metafounder."
    ] * bool(unknown)


def gamma_from(elements: MatrixElements, pedigree: RecodedPedigree) -> Floats:
    """Takes the rows of the pedigree's groups from a user's matrix, which may have more."""
    groups = pedigree.animals.take(slice(pedigree.groups))
    if (rows := elements.ids.find(groups)).min() < 0:
        raise DataError(
            f"{elements.name} lacks the genetic group {first_few(groups.take(rows < 0).as_typed())} of the pedigree. "
            f"Its IDs are {first_few(elements.ids.as_typed())}. Give a row and a column for each group."
        )
    is_given = np.bincount(elements.rows[elements.rows == elements.columns], minlength=len(elements.ids))[rows] > 0
    gamma = symmetric(elements, may_lack_variance=True).whole(len(elements.ids))[rows][:, rows].toarray()
    if len(wrong := np.flatnonzero(~is_given | (gamma.diagonal() >= 2))):
        raise DataError(
            f"{elements.name} has no diagonal element from 0 to under 2 for {groups[wrong[0]]}. Add or correct it."
        )
    if (least := np.linalg.eigvalsh(gamma)[0]) < -UNREMARKED:
        raise DataError(
            f"{elements.name} is no matrix of relationships, as it has an eigenvalue of {least:.3g}. Correct it, or "
            "write it with more digits."
        )
    return definite(gamma, LEAST_EIGENVALUE)


def definite(gamma: Floats, least: float) -> Floats:
    """Returns the matrix with a little variance in every direction."""
    result, varying = NO_VARIANCE * np.eye(len(gamma)), np.ix_(*[gamma.diagonal() > 0] * 2)
    values, vectors = np.linalg.eigh(gamma[varying])
    floored = vectors * values.clip(least) @ vectors.T
    result[varying] = gamma[varying] if values.min(initial=least) >= least else (floored + floored.T) / 2
    return result
