"""Names the (co)variance matrices of a model string's design, and their rows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from math import prod

import numpy as np

from common.arrays import Floats, Mask
from common.design import GENETIC, Classes, Covariance, Design, Effect, Kind, Role
from common.errors import ModelError
from common.roles import Part, relationship
from common.structure import Structure
from common.table.table import Table
from mtdfprep.genetic_terms import Kin
from mtdfprep.model import Regressor, Shape, Term

RESIDUAL = "residual"
MOST_ROWS, MOST_RESIDUAL_MATRICES, MOST_PRODUCTS = 100, 200, 2000
DEPENDENT = 1e-9


def require_few_coefficients(terms: Sequence[Term], table: Table, valid: Mask) -> None:
    """Before a column is made for each. `valid` marks the records of each trait."""

    def count(factor: Regressor | int, trait: int) -> int:
        if isinstance(factor, int):
            return len(table.labels[factor].take(valid[trait]).recode()[0])
        return factor.order + (factor.shape is Shape.LEGENDRE)

    rows: Counter[str] = Counter()
    for term in terms:
        rows[term.matrix] += (own := prod(count(factor, term.trait) for factor in term.coefficients))
        if not term.matrix and own > MOST_PRODUCTS:
            raise ModelError(
                f"{term.name} has {own} coefficients, above the limit of {MOST_PRODUCTS}. Lower the orders."
            )
    for name in (name for name in rows if name and rows[name] > MOST_ROWS):
        raise ModelError(
            f"the matrix {name} would have {rows[name]} rows, above the limit of {MOST_ROWS}. A class times a "
            "random factor gives a row to each level; for one variance of all combinations, write iid(a, b)."
        )


def with_covariances(
    design: Design, terms: Sequence[Term], structures: Mapping[str, Structure], pedigree: Kin | None
) -> Design:
    """`terms` has the term behind each effect."""
    found = {}
    for name in dict.fromkeys(term.matrix for term in terms if term.matrix):
        effects = tuple(effect for effect, term in zip(design.effects, terms) if term.matrix == name)
        structure = structures.get(name)
        correlation = f"{name} correlation" if structure and structure.family else None
        title, traits = "genetic" if name == "animal" else name, tuple(effect.trait for effect in effects)
        related = _related(effects, pedigree) if effects[0].kind in GENETIC else None
        labels = _labels(design, effects)
        found[name] = Covariance(Role.RANDOM, title, labels, traits, effects, structure, correlation, related=related)
        if correlation:
            found[correlation] = Covariance(Role.CORRELATION, name, ("level", "next level"))
    return replace(design, covariances=found | _residuals(design))


def _labels(design: Design, effects: Sequence[Effect]) -> tuple[str, ...]:
    """The trait, with the column and the coefficient where those tell its rows apart."""

    def label(effect: Effect) -> str:
        assert effect.classes is not None
        details = [effect.classes.name] if effect.kind == Kind.SECOND_ANIMAL else []
        if covariate := effect.covariate:
            details.append(covariate.name or " ".join(one.column for one in covariate.multipliers))
        return design.traits[effect.trait].name + (f"[{', '.join(details)}]" if details else "")

    labels = [label(effect) for effect in effects]
    return tuple(one if labels.count(one) == 1 else f"{one} {k + 1}" for k, one in enumerate(labels))


def _related(effects: Sequence[Effect], pedigree: Kin | None) -> Floats:
    @cache
    def between(one: Classes, of_one: Part, other: Classes, of_other: Part) -> float:
        rows = [
            np.where(own.codes >= 0, pedigree[0].find(own.labels)[own.codes], -1) if pedigree else own.codes
            for own in (one, other)
        ]
        return relationship((rows[0], of_one), (rows[1], of_other), pedigree[1] if pedigree else None)

    related = np.ones((len(effects),) * 2)
    for (i, one), (j, other) in combinations(enumerate(effects), 2):
        if one.classes is not other.classes:
            related[i, j] = related[j, i] = between(one.classes, one.part, other.classes, other.part)
    return related


def require_distinct_coefficients(design: Design, effects: Sequence[Effect]) -> None:
    """For estimation. In animal(id) + animal(id)*leg(dim, 1), the first two rows are the same effect."""
    for trait, classes in dict.fromkeys((effect.trait, effect.classes) for effect in effects):
        own = [effect for effect in effects if (effect.trait, effect.classes) == (trait, classes)]
        if any(effect.covariate for effect in own):
            valid = design.valid(trait)
            columns = np.array([e.covariate.values[valid] if e.covariate else np.ones(valid.sum()) for e in own])
            lengths = np.linalg.norm(columns, axis=1)
            if not lengths.all() or np.linalg.matrix_rank(columns.T / lengths, DEPENDENT) < len(own):
                terms = " + ".join(dict.fromkeys(effect.name for effect in own))
                raise ModelError(
                    f"the coefficients of {terms} depend on one another in the records of {design.traits[trait].name}, "
                    "so their variances cannot be told apart. leg() and a class include the constant already, and "
                    "a polynomial needs more distinct values than its order. Leave a term out, lower the order, or "
                    "centre a covariate that lies far from 0."
                )


def _residuals(design: Design) -> dict[str, Covariance]:
    labels, traits = tuple(trait.name for trait in design.traits), tuple(range(len(design.traits)))
    if (classes := design.residual_classes) is None:
        return {RESIDUAL: Covariance(Role.RESIDUAL, RESIDUAL, labels, traits)}
    if len(classes.labels) > MOST_RESIDUAL_MATRICES:
        raise ModelError(
            f"residual_by: {classes.name} has {len(classes.labels)} levels, above the limit of "
            f"{MOST_RESIDUAL_MATRICES}. Make a column with fewer classes."
        )
    names = [f"{RESIDUAL}({level})" for level in classes.labels.as_typed()]
    return {
        name: Covariance(Role.RESIDUAL, name, labels, traits, lines=classes.codes == k) for k, name in enumerate(names)
    }
