"""Checks of the model and its constraints, made before the long work starts."""

from collections.abc import Iterator

import numpy as np

from common.arrays import Floats, Ints
from common.design import Design
from common.errors import UserError, first_few
from common.structures.parents import usual_scale
from common.terms.effects import Kind
from mtdfrun.equations.parameters import Block, Space
from mtdfrun.equations.rank.columns import FixedColumns
from mtdfrun.equations.rank.constraints import Constraints
from mtdfrun.equations.rank.groups import group_warnings
from mtdfrun.equations.rank.span import Span, last_decimal

ROUNDING = 1e-11  # of a trait's standard deviation
COMPUTED, COMPUTED_AND_ROUNDED = 1e-6, 1e-3  # share of a trait's variance that the other traits leave
ON_ITS_LINES = 0.9  # a computed trait is recorded only where its sources are
SPARE_RECORDS = 8


def absent_effects(space: Space) -> Iterator[str]:
    for name, layout in space.design.random_terms.items():
        for k in np.flatnonzero(space.start[name].diagonal() == 0).tolist():
            yield f"the {layout.title} {layout.describe(k, k)} is 0, so that effect is left out of the model."


def metafounder_warnings(design: Design) -> Iterator[str]:
    for name, term in design.random_terms.items():
        if term.structure and term.structure.parents and (gamma := term.structure.parents.gamma) is not None:
            yield (
                f"with metafounders, the (co)variances of {name} and the ratios of them refer to a related base. "
                f"For the usual base of unrelated founders, multiply those (co)variances by {usual_scale(gamma):.4f}."
            )


def constraint_warnings(design: Design, constraints: Constraints) -> Iterator[str]:
    if constraints.excess:
        yield (
            f"too many constraints: {constraints.excess} of yours remove no dependency. They change the model, "
            "and with it -2 log L and the solutions. Answer 0 constraints to have dependencies found for you."
        )
    yield from group_warnings(design, constraints.loose)
    lost = []
    for effect in design.of_kind(Kind.COVARIATE):
        assert effect.covariate is not None
        factors = [multiplier.polynomial for multiplier in effect.covariate.multipliers]
        is_meant_constant = bool(factors) and all(factor is not None and factor.degree() == 0 for factor in factors)
        if effect.classes is None and not is_meant_constant:
            constrained = np.intersect1d(constraints.automatic, np.arange(effect.first, effect.equations.stop))
            lost += [f"{k + 1} ({design.describe_equation(k)})" for k in constrained]
    if lost:
        yield f"a covariate is constant or depends on other effects, so it is set to zero: equation {first_few(lost)}."


def require_own_variation(space: Space, trait: int, span: Span) -> None:
    """The likelihood has no maximum where the fixed effects, or they and other traits, fit a trait exactly."""
    design, name = space.design, space.design.traits[trait].name
    rows = span.columns.rows
    if np.abs(span.residual(design.values[trait, rows])[0]).max() < ROUNDING * design.traits[trait].variance ** 0.5:
        raise UserError(
            f"the fixed effects and covariates fit every record of {name} exactly, so no variance can be "
            "estimated. Check their columns, or fit fewer."
        )
    others = [k for k in _linked_traits(space, trait) if design.valid(k)[rows].mean() >= ON_ITS_LINES]
    common = rows[~np.isnan(design.values[others][:, rows]).any(axis=0)]
    if not others or len(common) < len(others) + SPARE_RECORDS:
        return
    if len(common) < len(rows):
        columns = FixedColumns(design, trait, common)
        span = Span(columns, np.zeros(len(columns), bool), span.memory)
    if len(common) >= span.kept.sum() + len(others) + SPARE_RECORDS and (
        sources := _sources(design, span, trait, others)
    ):
        *first, last = (design.traits[k].name for k in sorted([trait, *sources]))
        raise UserError(
            f"{last} is computed from {' and '.join(first)}: up to rounding and the fixed effects, it is a linear "
            "combination of them, so their (co)variances cannot be estimated together. Leave one of these traits out. "
            "Its variances and breeding values are the same combination of the others'."
        )


def _linked_traits(space: Space, trait: int) -> list[int]:
    """Finds the traits that are linked by residual covariances that are estimated."""
    residual = [block for block in space.blocks if block.matrix in space.design.residuals]
    estimated = [block.members for block in residual if trait in block.members and _is_estimated(space, block)]
    return sorted({int(k) for members in estimated for k in members} - {trait})


def _is_estimated(space: Space, block: Block) -> bool:
    return bool(space.is_free(block.matrix)[np.ix_(block.members, block.members)].any())


def _sources(design: Design, span: Span, trait: int, others: list[int]) -> list[int]:
    rows: Ints = span.columns.rows
    residuals = (span.residual(design.values[k, rows])[0] for k in (trait, *others))
    centred, *rest = (values - values.mean() for values in residuals)
    lengths: Floats = np.linalg.norm(rest, axis=1)
    if not (centred.any() and lengths.all()):
        return []
    parts = np.linalg.lstsq(np.transpose(rest) / lengths, centred, rcond=None)[0]
    left = centred - (parts / lengths) @ rest
    share = left @ left / (centred @ centred)
    if COMPUTED < share < COMPUTED_AND_ROUNDED:
        units = np.array([last_decimal(design.values[k, rows] + design.traits[k].mean) for k in (trait, *others)])
        share *= np.mean(left**2) > 2 * np.sum((units * np.append(1, parts / lengths)) ** 2) / 12
    involved = np.abs(parts) > max(1e-6 * np.linalg.norm(centred), np.linalg.norm(left))
    return [k for k, counts in zip(others, involved) if counts and share <= COMPUTED]
