"""What the animal and the second animal of the answers stand for, as far as the pedigree shows it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from common.design import Design
from common.structures.kinship import Lineage
from common.terms.effects import GENETIC, Effect, Kind
from common.terms.roles import GeneticRole, IdColumn, relationship, roles_of
from mtdfrun.equations.parameters import Space

MANUALS_RELATIONSHIP = 0.5  # of the two, in the phenotypic variance, whatever the model


def with_roles(design: Design, lineage: Lineage | None) -> Design:
    roles: dict[Effect, GeneticRole] = {}
    for trait in range(len(design.traits)):
        effects = design.of_kind(*GENETIC, trait=trait)
        roles |= zip(effects, roles_of([_column(design, effect) for effect in effects], lineage, first_is_direct=True))
    return replace(design, effects=tuple(replace(other, role=roles.get(other)) for other in design.effects))


def _column(design: Design, effect: Effect) -> IdColumn:
    assert effect.classes is not None
    alike = [other for other in design.of_kind(effect.kind) if other.classes is effect.classes]
    repeats = max(float(counts.sum() / np.count_nonzero(counts)) for counts in map(design.level_sums, alike))
    columns = {other.classes.column for other in design.of_kind(Kind.UNCORRELATED) if other.classes}
    name = effect.classes.name if effect.kind == Kind.ANIMAL else effect.name
    return IdColumn(name, effect.classes.codes, repeats, effect.classes.column in columns)


def relationship_warnings(space: Space) -> Iterator[str]:
    """Warns where the manual's phenotypic variance is not that of the model."""
    layout = space.design.random_terms["G"]
    lineage = layout.structure.parents.lineage if layout.structure and layout.structure.parents else None
    for i, j in layout.elements:
        effect, other = layout.effects[i], layout.effects[j]
        if i < j and effect.trait == other.trait and space.start["G"][i, j]:
            assert effect.classes and effect.role and other.classes and other.role
            share = relationship((effect.classes.codes, effect.role), (other.classes.codes, other.role), lineage)
            if lineage and share != MANUALS_RELATIONSHIP:
                yield (
                    f"the phenotypic variance counts the covariance of {layout.labels[i]} and {layout.labels[j]} once, "
                    f"as for an animal and its dam. These two are related by {share:.2g}, so it belongs there "
                    f"{2 * share:.2g} times. Work out the ratios from the components."
                )
