"""Reads what mtdfnrm and mtdfprep left in the folder, checks that it belongs together, and names G, C and R."""

from dataclasses import dataclass, replace

import numpy as np

from common.design import Design
from common.files import a_inverse, animals, names, parents
from common.files.design import DesignHeading, read_design, read_heading
from common.files.stored import StoredFile
from common.structures.additive import Additive
from common.structures.inverse import UsersInverse
from common.structures.structure import Structure
from common.terms.covariance import Covariance, RandomTerm, Residual
from common.terms.effects import GENETIC, Effect, Kind
from mtdfrun.program.roles import MANUALS_RELATIONSHIP, with_roles


@dataclass(frozen=True)
class NumberedInputs:
    design: Design
    heading: DesignHeading
    relationships: Structure
    fingerprint: str  # of everything that the likelihood depends on
    is_single_step: bool  # by mtdfnrm --genotypes


def read_inputs() -> NumberedInputs:
    heading = read_heading()
    ids, stored = animals.read_animals(), parents.read_parents()
    rerun = "Run mtdfprep again."
    if stored is None and heading.a_inverse_fingerprint:
        parents.FILE.require()
    if (stored.a_inverse_fingerprint if stored else "") != heading.a_inverse_fingerprint:
        raise StoredFile(names.A_INVERSE, rerun).error("was rebuilt by mtdfnrm after mtdfprep ran")
    if animals.animals_fingerprint(ids) != heading.animals_fingerprint:
        raise StoredFile(names.ANIMALS, rerun).error(f"has changed since mtdfprep wrote {names.MODEL}")
    pedigree = stored.parents if stored else None
    elements, log_det, structure = a_inverse.read_a_inverse(heading.animals, pedigree.groups if pedigree else 0)
    relationships: Structure
    if pedigree and structure == heading.a_inverse_fingerprint:
        relationships = Additive(str(names.A_INVERSE), ids, pedigree, elements)
    else:
        relationships = UsersInverse(str(names.A_INVERSE), ids, elements, log_det, np.full(len(ids), np.nan))
        relationships.parents, relationships.is_checked, relationships.remedy = pedigree, False, a_inverse.FILE.remedy
        if stored and stored.free_groups is not None and structure == stored.h_inverse_fingerprint:
            relationships.free_groups, relationships.may_be_indefinite = stored.free_groups, True
    design = with_roles(read_design(ids), pedigree.lineage if pedigree else None)
    design = replace(design, covariances=_covariances(design, relationships))
    return NumberedInputs(
        design,
        heading,
        relationships,
        heading.fingerprint + structure,
        stored is not None and structure == stored.h_inverse_fingerprint,
    )


def _covariances(design: Design, relationships: Structure) -> dict[str, Covariance]:
    def label(effect: Effect) -> str:
        if effect.kind == Kind.UNCORRELATED and effect.classes:
            return f"T{effect.trait + 1} C{effect.classes.column + 1}"
        return f"{'a' if effect.kind == Kind.ANIMAL else 'm'}{effect.trait + 1}"

    def random(title: str, effects: list[Effect], structure: Structure | None) -> Covariance:
        traits = tuple(effect.trait for effect in effects)
        labels = tuple(map(label, effects))
        related = np.array([[1.0 if a.kind == b.kind else MANUALS_RELATIONSHIP for b in effects] for a in effects])
        return RandomTerm(title, labels, traits, tuple(effects), related, structure=structure)

    traits = range(len(design.traits))
    stored = {
        "G": random("genetic", design.of_kind(*GENETIC), relationships),
        "C": random("uncorrelated", design.of_kind(Kind.UNCORRELATED), None),
        "R": Residual("residual", tuple(f"e{k + 1}" for k in traits), tuple(traits)),
    }
    return {name: structure for name, structure in stored.items() if structure.labels}
