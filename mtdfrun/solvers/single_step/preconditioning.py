"""What the single step by markers adds to the preconditioner, for one slot.

The polygenic part e has the variance bA + (1 - b) var(u | the genotyped animals). Each of the two gets an incomplete
factor of the pedigree, and their solutions are added up. The hidden effects get the inverse of a `Spectrum`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh

from common.arrays import Floats
from common.structures.marker_form import MarkerForm
from mtdfrun.solvers.pcg import preconditioning
from mtdfrun.solvers.pcg.elements import Elements, Slot
from mtdfrun.solvers.pcg.kernels import PedigreeSteps, Traits
from mtdfrun.solvers.single_step.hidden import HiddenEffects
from mtdfrun.solvers.single_step.spectrum import Spectrum, spectrum_of

LEAST_WEIGHT = 1e-6  # of the mean, for an animal without information


def polygenic_share(form: MarkerForm) -> float:
    """Returns b, with tau and omega."""
    return 1 / (form.tau / form.mixture.of_pedigree + 1 - form.omega)


class WithoutGenotypes:
    """The second of the two factors."""

    def __init__(self, elements: Elements, hidden: HiddenEffects, slot: Slot, blocks: Floats) -> None:
        """`blocks` has the records' part of each level's diagonal block, packed."""
        prior, form, self.rows = hidden.prior, hidden.form, slot.rows
        assert isinstance(prior.inverse, PedigreeSteps)
        self.lineage, rest = prior.inverse, max(1 - polygenic_share(form), 0.01)
        self.precision, active = (
            prior.precision[(prior.slots.index(slot),) * 2] / rest,
            elements.active[slot.rows].copy(),
        )
        active[form.deviations.animals] = active[: form.parents.groups * (form.parents.gamma is None)] = False
        self.triangles, weights = np.zeros(blocks.shape, np.float32), prior.added_diagonal.clip(0)
        preconditioning.invert_blocks(blocks.copy(), weights, self.precision, active, self.triangles, self.lineage)

    def add(self, residual: Floats, product: Floats, over: Callable[..., list[Any]], traits: Traits) -> float:
        values = residual[self.rows].copy()
        size = preconditioning.through_pedigree(self.lineage, self.precision, self.triangles, values, traits)
        product[self.rows] += values
        return size


class OfHidden:
    """The traits are taken apart by a canonical transformation, with the mean information of the records."""

    def __init__(self, elements: Elements, hidden: HiddenEffects, slot: Slot, blocks: Floats) -> None:
        assert slot.hidden_rows is not None
        prior, size, self.rows = hidden.prior, elements.shape[1], slot.hidden_rows
        self.traits = np.flatnonzero(elements.active[self.rows.start])
        total, among = np.zeros((size, size)), np.ix_(self.traits, self.traits)
        total[np.tril_indices(size)] = blocks.sum(axis=0)
        information = blocks[:, np.cumsum(np.arange(size) + 1) - 1].sum(axis=1, keepdims=True)
        precision = prior.precision[(prior.slots.index(slot),) * 2][among]
        shares, self.canonical = eigh(total[among] / max(total.trace(), 1e-300), precision)
        self.spectrum = spectrum_of(hidden.form, _weights(hidden, information))
        self.parts = [_Inverse(self.spectrum, np.abs(hidden.form.precisions), max(share, 0)) for share in shares]

    def add(self, residual: Floats, product: Floats, over: Callable[..., list[Any]], traits: Traits) -> float:
        shape = len(self.spectrum.values), len(traits), -1
        left = residual[self.rows].reshape(shape)[:, self.traits]
        turned = self.spectrum.turned(np.einsum("hts,tk->hks", left, self.canonical), back=False)
        solved = np.stack([part.times(turned[:, k]) for k, part in enumerate(self.parts)], axis=1)
        solved = np.einsum("hks,tk->hts", self.spectrum.turned(solved, back=True), self.canonical)
        product[self.rows].reshape(shape)[:, self.traits] = solved
        return float(np.vdot(left, solved))


class _Inverse:
    """Of the prior plus a share of the spectrum, on its axes, by Woodbury's identity."""

    def __init__(self, spectrum: Spectrum, prior: Floats, share: float) -> None:
        self.shared, self.share, self.diagonal = spectrum.shared, share, prior + share * spectrum.values
        inner = share * self.shared.T @ (self.shared / self.diagonal[: len(self.shared), None])
        self.root = cho_factor(inner + np.eye(len(inner)))

    def times(self, values: Floats) -> Floats:
        solved, some = values / self.diagonal[:, None], slice(len(self.shared))
        along = cho_solve(self.root, self.share * (self.shared.T @ solved[some]), check_finite=False)
        solved[some] -= self.shared @ along / self.diagonal[some, None]
        return solved


def _weights(hidden: HiddenEffects, information: Floats) -> Floats:
    """Lumps M'DM onto its diagonal, where D is the information of each animal's records."""
    imputation, ones = hidden.imputation, np.ones((len(hidden.form.samples), 1))
    reach = imputation.of_all(ones, imputation.inverse_times(ones)[1])
    weights = imputation.to_genotyped(information * reach)[:, 0]
    return weights.clip(LEAST_WEIGHT * np.abs(weights).mean() + 1e-30)
