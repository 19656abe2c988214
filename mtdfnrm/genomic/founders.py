"""What the genotypes of their descendants say of the founders: allele frequencies, and gamma of metafounders."""

from dataclasses import replace

import numpy as np

from common.arrays import Floats, Ints
from common.errors import DataError, first_few
from common.genotypes.markers import Coding, Markers
from common.labels import Labels
from common.structures.additive import Additive
from common.structures.ancestry import Ancestry
from common.structures.deviations import GroupDeviations
from mtdfnrm.pedigree.recoding import RecodedPedigree
from mtdfnrm.pedigree.relationship import trace_parents
from mtdfnrm.structures.metafounders import definite

PEDIGREE_ROUNDS, STEPS, SETTLED = 6, 500, 1e-4  # each round computes inbreeding afresh, and takes so many steps of EM
LEAST_EIGENVALUE, MOST_DIAGONAL = 1e-3, 1.99  # of an estimate
FEW_DESCENDANTS = 2.0  # in genotyped animals' worth of information on a metafounder


def in_pedigree(markers: Markers, animals: Labels, groups: int) -> tuple[Ints, Ints]:
    """Returns the samples that are animals of the pedigree, in its order, and their rows in it."""
    level = animals.find(ids := markers.genotypes.ids)
    if len(samples := np.flatnonzero(level >= groups)) == 0:
        raise DataError(
            f"no animal of {markers.genotypes.name} ({ids[0]}, ...) is in the pedigree. Check that both write "
            "the IDs alike."
        )
    samples = samples[np.argsort(level[samples])]
    return samples, level[samples]


def _weighted_sums(markers: Markers, samples: Ints, weights: Floats) -> Floats:
    whole = np.zeros((markers.animals, weights.shape[1]))
    whole[samples] = weights
    return markers.transposed_times(whole)


def base_frequencies(markers: Markers, pedigree: Additive) -> Floats:
    """Estimates them by generalized least squares, 1'A22^-1 m / (2 x 1'A22^-1 1) (McPeek, Wu and Ober 2004)."""
    samples, levels = in_pedigree(markers, pedigree.levels, pedigree.first_animal)
    weights = Ancestry(pedigree.parents, levels).inverse_times(np.ones((len(levels), 1)))
    shifts = _weighted_sums(markers.coded(Coding()), samples, weights / (2 * weights.sum()))[:, 0]
    return (markers.frequencies + shifts).clip(0, 1)


def estimated_gamma(markers: Markers, pedigree: RecodedPedigree) -> tuple[Floats, list[str]]:
    """Estimates gamma by the pseudo-EM of Legarra, Bermann, Mei and Christensen (2024). Also returns any warning.

    Each marker, less 1, is taken as normal with the variance A(gamma)22 / 2, which is Q gamma Q' plus the Mendelian
    part M. With N = Q'M^-1 Q and V = (gamma^-1 + N)^-1, a step is gamma = V + V Q'M^-1 G M^-1 Q V.
    """
    halved, groups = markers.coded(Coding(np.full(markers.count, 0.5))), pedigree.groups
    samples, levels = in_pedigree(markers, pedigree.animals, groups)
    overall = min(8 * float(np.mean((markers.frequencies - 0.5) ** 2)), 1.8)
    gamma = overall + 0.05 * np.eye(groups)
    for _ in range(PEDIGREE_ROUNDS):
        markers.progress("estimating gamma")
        parents, before = trace_parents(pedigree, gamma=gamma), gamma
        shares = GroupDeviations(parents, levels, groups).shares
        weights = Ancestry(replace(parents, gamma=None), levels).inverse_times(shares)
        information, sums = shares.T @ weights, _weighted_sums(halved, samples, weights)
        squares = sums.T @ sums / halved.scale
        for _ in range(STEPS):
            left = np.linalg.solve(np.eye(groups) + gamma @ information, gamma)
            gamma = left + left @ squares @ left.T
            gamma = (gamma + gamma.T) / 2
        shrink = np.sqrt(np.minimum(MOST_DIAGONAL / gamma.diagonal(), 1))
        if np.abs((gamma := definite(gamma * np.outer(shrink, shrink), LEAST_EIGENVALUE)) - before).max() < SETTLED:
            break
    weak = pedigree.animals.take(np.flatnonzero(information.diagonal() < FEW_DESCENDANTS)).as_typed()
    return gamma, [
        f"the genotyped animals have few genes of the metafounder {first_few(weak)}, so gamma is little more than a "
        "guess there. Merge it with a neighbour, or give gamma."
    ] * bool(weak)
