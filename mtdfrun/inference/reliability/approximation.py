"""Puts the parts together: the network's errors, what genotypes take off, and what the fixed effects add."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from common.arrays import Floats, Ints
from common.design import FIXED, Design
from common.structure import Structure
from mtdfrun.equations.parameters import Matrices
from mtdfrun.inference.reliability import fixed_part
from mtdfrun.inference.reliability.genotyped import Genotyped
from mtdfrun.inference.reliability.network import Kind, Network
from mtdfrun.settings import Observer, Settings
from mtdfrun.solvers.pcg.elements import Elements, Prior


@dataclass(frozen=True)
class GeneticErrors:
    """Of one matrix."""

    matrix: str
    firsts: list[int]  # the first equation of each effect
    blocks: Floats  # levels x effects x effects
    variances: Floats  # the diagonal of the structure, as far as it is known here


@dataclass(frozen=True)
class Approximation:
    equations: int
    parts: list[GeneticErrors]

    def error_variances(self) -> Floats:
        """NaN for all but breeding values."""
        variances = np.full(self.equations, np.nan)
        for part in self.parts:
            for k, first in enumerate(part.firsts):
                variances[first : first + len(part.blocks)] = part.blocks[:, k, k]
        return variances

    def with_variances(self, design: Design) -> Design:
        """Iteration does not find the diagonal of H. It is taken as that of A for animals without genotypes."""
        covariances = dict(design.covariances)
        for part in self.parts:
            if (own := covariances[part.matrix].structure) and np.isnan(own.variances).any():
                covariances[part.matrix] = replace(
                    covariances[part.matrix], structure=replace(own, variances=part.variances)
                )
        return replace(design, covariances=covariances)

    def error_blocks(self, index: Ints) -> Floats:
        for part in (part for part in self.parts if set(index[0]) <= set(part.firsts)):
            own = [part.firsts.index(first) for first in index[0]]
            return part.blocks[:, own][:, :, own]
        return np.full((*index.shape, index.shape[1]), np.nan)


def can_approximate(structure: Structure | None) -> bool:
    """A user's inverse need not follow the pedigree, unless it differs in a dense block, as H-inverse does."""
    if structure is None or structure.markers:
        return structure is not None
    return structure.parents is not None and (not structure.is_users or structure.addition is not None)


def approximate(
    design: Design, matrices: Matrices, zeroed: Ints, settings: Settings, observer: Observer
) -> Approximation:
    elements, parts = Elements(design, matrices, zeroed), []
    priors = [prior for prior in elements.priors if prior.precision.any()]
    wanted = [prior for prior in priors if can_approximate(prior.structure)]
    generation = np.zeros(len(design.lines))
    for prior in wanted:
        if prior.structure and prior.structure.parents and (classes := prior.slots[0].classes):
            generation = prior.structure.parents.generation[classes.codes] + classes.codes / prior.structure.size
    fixed = fixed_part.divide(elements, generation)
    local = [Kind.of(elements, [slot], None) for slot in fixed.local]
    for prior in wanted:
        observer.progress("approximating the reliabilities")
        others = [Kind.of(elements, one.slots, one) for one in priors if one is not prior]
        parts.append(_by_network(elements, prior, [*others, *local], settings.memory))
    _fix(elements)
    if fixed.patterns and wanted:
        with ThreadPoolExecutor(settings.threads) as pool:
            roots = fixed_part.error_roots(elements, fixed.patterns, pool, settings)
        for prior, part in zip(wanted, parts):
            _add_fixed_part(elements, prior, part, roots)
    return Approximation(design.equations, parts)


def _by_network(elements: Elements, prior: Prior, others: list[Kind], memory: float) -> GeneticErrors:
    structure = prior.structure
    assert structure is not None
    parents, kind = structure.parents, Kind.of(elements, prior.slots, prior, structure.parents is not None)
    network = Network([kind, *others], parents, elements, memory)
    blocks, before = network.settle(), np.linalg.inv(kind.precision)
    variances = expected = 1 + parents.inbreeding if parents else kind.variances
    if parents and parents.inbreeding.any():  # the variance that related mates add, as far as the data leave it
        left = blocks @ kind.precision / network.assumed[:, None, None]
        blocks += ((expected - network.assumed) / network.assumed)[:, None, None] * (left @ blocks)
    if structure.addition or structure.markers:
        genotyped, errors = Genotyped(structure, memory), np.einsum("lii->il", blocks) / before.diagonal()[:, None]
        change = np.sqrt([genotyped.with_genotypes(own, expected) / own for own in errors]).T
        blocks *= change[:, :, None] * change[:, None, :]
        variances = expected.copy()
        variances[genotyped.levels] = genotyped.variances
    blocks[: structure.groups] = 0.0
    effects = {kind.places[k, e.trait]: e for k, slot in enumerate(prior.slots) for e in slot.effects}
    units = elements.unit[[effects[k].trait for k in range(len(before))]]
    blocks *= np.outer(units, units)
    return GeneticErrors(prior.slots[0].matrix or "", [effects[k].first for k in range(len(before))], blocks, variances)


def _fix(elements: Elements) -> None:
    """From here on the fixed effects and groups keep the values that they are given."""
    for effect, rows, _ in elements.places():
        elements.active[rows, effect.trait] &= effect.kind not in FIXED
    for prior in elements.priors:
        for slot in prior.slots if prior.structure else ():
            elements.active[slot.rows][: prior.structure.groups if prior.structure else 0] = False


def _add_fixed_part(elements: Elements, prior: Prior, part: GeneticErrors, roots: Floats) -> None:
    """Without groups no error exceeds the effect's own variance."""
    places = {e.first: (slot.rows, e.trait) for slot in prior.slots for e in slot.effects}
    own = [(roots[places[first]], elements.unit[places[first][1]]) for first in part.firsts]
    for i, (one, unit) in enumerate(own):
        for j, (other, second_unit) in enumerate(own):
            part.blocks[:, i, j] += np.einsum("lk,lk->l", one, other) * unit * second_unit
    if not (prior.structure and prior.structure.groups):
        firsts = [effect.first for effect in elements.design.covariances[part.matrix].effects]
        most = np.outer(
            part.variances, elements.matrices[part.matrix].diagonal()[[firsts.index(k) for k in part.firsts]]
        )
        shrink = np.sqrt(np.minimum(most / np.einsum("lii->li", part.blocks), 1.0))
        part.blocks[:] *= shrink[:, :, None] * shrink[:, None, :]
