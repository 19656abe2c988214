"""Numbers the equations and recodes the valid records."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from common.arrays import Floats, Mask
from common.design import Classes, Design, Effect, Kind, Origin, Trait
from common.errors import UserError
from common.limits import EQUATIONS
from common.structure import Population
from common.table.table import Table
from mtdfprep.columns import Columns, centre_of
from mtdfprep.model import Model, Regressor, Shape, Term
from mtdfprep.screening import Screened


def recode(
    table: Table, model: Model, screened: Screened, populations: Mapping[str, Population]
) -> tuple[Design, list[Term]]:
    """The design, without its (co)variance matrices, and the term behind each effect. It uses the table up."""
    subject = next((term for term in model.terms if term.kind == Kind.ANIMAL), None)
    used = np.flatnonzero(screened.valid.any(axis=0))
    if subject:
        used = used[np.argsort(screened.found[subject.matrix, subject.classes[0]][used], kind="stable")]
    valid, columns = screened.valid[:, used], Columns(table, used)

    traits, values = [], np.full(valid.shape, np.nan)
    for k, response in enumerate(model.responses):
        own = table.reals[response.column][used[valid[k]]]
        values[k, valid[k]] = own - own.mean()
        traits.append(
            Trait(response.name, response.column, len(own), float(own.mean()), float(own.var(ddof=int(len(own) > 1))))
        )

    traits = [replace(trait, categories=table.categories.get(trait.column, ())) for trait in traits]

    effects: list[Effect] = []
    terms: list[Term] = []
    for term in model.terms:
        population = populations.get(term.matrix)
        members = columns.members(term, population, screened.found) if population else None
        for effect in _effects(term, columns, valid[term.trait], members):
            effects.append(replace(effect, first=effects[-1].equations.stop if effects else 0))
            terms.append(term)
        if term.is_intercept:
            traits[term.trait] = replace(traits[term.trait], intercept=effects[-1].first)
    if effects[-1].equations.stop > EQUATIONS:
        raise UserError(f"the model has more than the limit of {EQUATIONS} equations. Analyse fewer traits at a time.")
    factors = [factor for term in model.terms for factor in term.coefficients]
    design = Design(
        tuple(traits),
        tuple(effects),
        table.lines[used],
        values,
        sorted_by=next((effect.classes for effect, term in zip(effects, terms) if term is subject), None),
        weights=_weights(model, columns, valid),
        residual_classes=None if model.residual_by is None else columns.classes((model.residual_by,)),
        reals={columns.name(f.column): columns.reals(f.column).values for f in factors if isinstance(f, Regressor)},
        classes={columns.name(factor): columns.classes((factor,)) for factor in factors if isinstance(factor, int)},
        origin=Origin(table.name, tuple((one.fault.cause, len(one.lines)) for one in screened.left_out)),
    )
    return design, terms


def _effects(term: Term, columns: Columns, valid: Mask, members: Classes | None) -> Iterator[Effect]:
    """One for each coefficient. A fixed polynomial on its own is one effect, on the column as it was read."""
    plain = Effect(term.kind, term.trait, term.name, 0, 1, part=term.part)
    if term.kind == Kind.COVARIATE and not term.classes:
        match term.coefficients:
            case [Regressor(column, Shape.POWERS, order)]:
                covariate = columns.reals(column)
                yield replace(plain, size=order, covariate=covariate, mean=centre_of(covariate.values.compress(valid)))
            case _:
                yield from (replace(plain, covariate=one) for one in columns.coefficients(term, valid))
        return
    classes = members or columns.classes(term.classes)
    levels = None if members else np.flatnonzero(np.bincount(classes.codes.compress(valid)))
    plain = replace(plain, size=len(classes.labels if levels is None else levels), classes=classes, levels=levels)
    yield from (
        (replace(plain, covariate=one) for one in columns.coefficients(term, valid)) if term.coefficients else [plain]
    )


def _weights(model: Model, columns: Columns, valid: Mask) -> Floats | None:
    if all(response.weights is None for response in model.responses):
        return None
    weights = np.ones(valid.shape)
    for row, own, response in zip(weights, valid, model.responses):
        if response.weights is not None:
            row[own] = columns.reals(response.weights).values[own]
    return weights
