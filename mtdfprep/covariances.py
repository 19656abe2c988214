"""Makes the random terms and residuals of a model string's design, and names their rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from common.arrays import Mask
from common.design import Design
from common.errors import ModelError
from common.table.table import Table
from common.terms.covariance import Covariance, RandomTerm, Residual
from common.terms.effects import GENETIC, Effect, Kind
from mtdfprep.genetic_terms import Kin
from mtdfprep.model import ModelTerm, Regressor, Shape
from mtdfprep.overlap import overlap_of
from mtdfprep.products import residual_cells
from mtdfprep.recoding import Recoded

RESIDUAL = "residual"
MOST_ROWS, MOST_RESIDUAL_MATRICES, MOST_PRODUCTS = 100, 200, 2000
DEPENDENT = 1e-9


def require_few_coefficients(terms: Sequence[ModelTerm], table: Table, valid: Mask) -> None:
    """Refuses too many coefficients before a column is made for each. `valid` marks the records of each trait."""

    def count(factor: Regressor | int, trait: int) -> int:
        if isinstance(factor, int):
            return len(table.labels[factor].take(valid[trait]).recode()[0])
        return factor.order + (factor.shape is Shape.LEGENDRE)

    rows: Counter[str] = Counter()
    for term in terms:
        rows[term.matrix] += (added := prod(count(factor, term.trait) for factor in term.coefficients))
        if not term.matrix and added > MOST_PRODUCTS:
            raise ModelError(
                f"{term.name} has {added} coefficients, above the limit of {MOST_PRODUCTS}. Lower the orders."
            )
    for name in (name for name in rows if name and rows[name] > MOST_ROWS):
        raise ModelError(
            f"the matrix {name} would have {rows[name]} rows, above the limit of {MOST_ROWS}. A class times a "
            "random factor gives a row to each level; for one variance of all combinations, write iid(a, b)."
        )


def with_covariances(recoded: Recoded, residual_name: str, pedigree: Kin | None) -> Design:
    """Gathers the effects into random terms, and adds the residuals. `residual_name` is that of their structure."""
    design, random = recoded.design, dict[str, Covariance]()
    for name in dict.fromkeys(term.matrix for term in recoded.terms if term.matrix):
        effects = tuple(effect for effect, term in zip(design.effects, recoded.terms) if term.matrix == name)
        title, traits = "genetic" if name == "animal" else name, tuple(effect.trait for effect in effects)
        overlap = overlap_of(design, effects, pedigree if effects[0].kind in GENETIC else None)
        random[name] = RandomTerm(
            title, _labels(design, effects), traits, effects, overlap, structure=recoded.structures[name]
        )
    residuals = _residuals(design)
    for name, residual in residuals.items() if recoded.residual_factors else ():
        structure, cells = residual_cells(residual_name, recoded.residual_factors, design.lines, residual.lines)
        residuals[name] = replace(residual, structure=structure, cells=cells)
    return replace(design, covariances={**random, **residuals})


def _labels(design: Design, effects: Sequence[Effect]) -> tuple[str, ...]:
    """The trait, with the column and the coefficient where those tell its rows apart."""

    def label(effect: Effect) -> str:
        assert effect.classes is not None
        details = [effect.classes.name] if effect.kind == Kind.SECOND_ANIMAL else []
        if covariate := effect.covariate:
            details.append(covariate.name or " ".join(multiplier.column for multiplier in covariate.multipliers))
        return design.traits[effect.trait].name + (f"[{', '.join(details)}]" if details else "")

    labels = [label(effect) for effect in effects]
    return tuple(label if labels.count(label) == 1 else f"{label} {k + 1}" for k, label in enumerate(labels))


def require_distinct_coefficients(design: Design, effects: Sequence[Effect]) -> None:
    """Refuses to estimate rows that are the same effect, like the first two of animal(id) + animal(id)*leg(dim, 1)."""
    for trait, classes in dict.fromkeys((effect.trait, effect.classes) for effect in effects):
        matching = [effect for effect in effects if (effect.trait, effect.classes) == (trait, classes)]
        if any(effect.covariate for effect in matching):
            valid = design.valid(trait)
            columns = np.array([e.covariate.values[valid] if e.covariate else np.ones(valid.sum()) for e in matching])
            lengths = np.linalg.norm(columns, axis=1)
            if not lengths.all() or np.linalg.matrix_rank(columns.T / lengths, DEPENDENT) < len(matching):
                terms = " + ".join(dict.fromkeys(effect.name for effect in matching))
                raise ModelError(
                    f"the coefficients of {terms} depend on one another in the records of {design.traits[trait].name}, "
                    "so their variances cannot be told apart. leg() and a class include the constant already, and "
                    "a polynomial needs more distinct values than its order. Leave a term out, lower the order, or "
                    "centre a covariate that lies far from 0."
                )


def _residuals(design: Design) -> dict[str, Residual]:
    labels, traits = tuple(trait.name for trait in design.traits), tuple(range(len(design.traits)))
    if (classes := design.residual_classes) is None:
        return {RESIDUAL: Residual(RESIDUAL, labels, traits)}
    if len(classes.labels) > MOST_RESIDUAL_MATRICES:
        raise ModelError(
            f"residual_by: {classes.name} has {len(classes.labels)} levels, above the limit of "
            f"{MOST_RESIDUAL_MATRICES}. Make a column with fewer classes."
        )
    names = [f"{RESIDUAL}({level})" for level in classes.labels.as_typed()]
    return {name: Residual(name, labels, traits, lines=classes.codes == k) for k, name in enumerate(names)}
