"""Fingerprints of what an analysis rests on, whatever the order of its terms, traits or lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from common.arrays import Ints
from common.design import Design
from common.files.stored import fingerprint
from common.forms.loadings import LoadingsForm
from common.structures.parameter import Parameter
from common.structures.product import Product
from common.structures.structure import Structure
from common.terms.effects import FIXED, Effect
from mtdfprep.covariances import RESIDUAL
from mtdfrun.equations.parameters import Space
from mtdfrun.results.outcome import Outcome


def design_fingerprint(design: Design) -> str:
    """Returns a fingerprint of everything that the likelihood depends on, in the order of the matrices' rows."""
    parts: list[Any] = [_records(design, k) for k in range(len(design.traits))] + [
        _effect(design, e) for e in design.effects
    ]
    named: set[str] = set()
    for name, covariance in design.covariances.items():
        parts.append(
            structure_fingerprint(covariance.structure)
            + name
            + f" {covariance.form}" * (covariance.form.name != "full")
        )
        parameters = [parameter.key for parameter in (covariance.structure.parameters if covariance.structure else ())]
        parts += [key for key in parameters if key not in named]
        named.update(parameters)
    parts += [residual.cells for residual in design.residuals.values() if residual.cells is not None]
    return fingerprint(*parts, np.zeros(0) if design.residual_classes is None else design.residual_classes.codes)


def comparison(outcome: Outcome, design: Design) -> dict[str, Any]:
    """What a likelihood ratio test needs to know of a fit. The design is the one that was stated."""
    space = outcome.space
    fixed = [_effect(design, effect) for effect in design.of_kind(*FIXED)]
    fixed += [
        _effect(design, effect) + structure_fingerprint(structure) for effect, structure in design.grouped_effects()
    ]
    rows = {name: _row_names(design, name) for name in design.covariances}
    pairs = {parameter: _pair(parameter, rows, space) for parameter in space.nonzero}
    structures = {
        row: stated
        for name, covariance in design.covariances.items()
        if (stated := covariance.structure)
        for row in rows[name]
    }
    plain = {row: structure for row, structure in structures.items() if not isinstance(structure, Product)}
    given = {
        row: value for row, structure in plain.items() for value in structure.correlations.values() if value is not None
    }
    in_products = {
        key: value
        for row, structure in structures.items()
        if row not in plain
        for key, value in structure.correlations.items()
        if value
    }
    uncertainty = outcome.uncertainty
    root = uncertainty.sound * uncertainty.unit[:, None] if uncertainty else np.zeros((len(space.free), 0))
    return {
        "records": fingerprint(*sorted(_records(design, k) for k in range(len(design.traits)))),
        "fixed_effects": fingerprint(*sorted(fixed)),
        "fixed_columns": [_columns(design, effect) for effect in design.of_kind(*FIXED)],
        "groups": sorted(
            _effect(design, effect) + structure_fingerprint(structure) for effect, structure in design.grouped_effects()
        ),
        "log_det_fixed": outcome.constraints.log_det,
        "residual_by": design.residual_classes and design.residual_classes.name,
        "given_correlations": given,
        "estimated_correlations": {
            row: [f"{parameter.key}: level" for parameter in structure.parameters]
            for row, structure in structures.items()
            if structure.parameters and not row.startswith(RESIDUAL)
        },
        "free": [pairs[parameter] for parameter in space.free],
        "held": [
            *(
                [*pairs[p], float(outcome.estimates.get(p.key, outcome.matrices[p.key])[p.place])]
                for p in space.nonzero
                if p not in space.free
            ),
            *([f"{key}: level", f"{key}: next level", value] for key, value in in_products.items()),
        ],
        "count": space.count,
        "forms": [
            {
                "rows": rows[name],
                "form": str(covariance.form),
                "within": covariance.form.wider_forms,
                "has_factors": isinstance(covariance.form, LoadingsForm),
                "free": [[rows[name][i], rows[name][j]] for i, j in np.argwhere(np.triu(space.is_free(name)))],
            }
            for name, covariance in space.layout.items()
            if covariance.form.name != "full"
        ],
        "sampling_covariance": (root @ root.T).tolist(),
    }


def _row_names(design: Design, matrix: str) -> list[str]:
    """Names each row by what it is, so that it has the same name in another model."""
    if (term := design.random_terms.get(matrix)) is None:
        structure = design.covariances[matrix].structure
        kernel = f" {fingerprint(*identity)}" if structure and (identity := structure.identity_at_zero()) else ""
        return [f"{matrix}: {label}{kernel}" for label in design.covariances[matrix].labels]
    identity = term.structure.identity_at_zero() if term.structure else []
    kernel, names = fingerprint(*identity) if identity else "", []
    for effect in term.effects:
        multipliers = effect.covariate.multipliers if effect.covariate else ()
        degrees = [(m.column, m.level, m.polynomial and m.polynomial.degree()) for m in multipliers]
        coefficient = sorted(str(degree) for degree in degrees if degree[2] != 0)
        names.append(
            f"{design.traits[effect.trait].name}: {effect.classes and effect.classes.name} {coefficient} {kernel}"
        )
    return names


def _pair(parameter: Parameter, rows: Mapping[str, list[str]], space: Space) -> list[str]:
    """Names a parameter by two rows. A form's variance has its row twice, and its other coordinates are its first."""
    if not parameter.matrix:
        return [f"{parameter.key}: level", f"{parameter.key}: next level"]
    names = rows[parameter.matrix]
    if parameter.is_element or not space.is_free(parameter.matrix).any():
        return (
            [names[parameter.rows[0]], names[parameter.rows[1]]]
            if parameter.is_element
            else [names[0], parameter.title]
        )
    return [names[k] for k in parameter.rows] if len(parameter.rows) == 2 else [names[0], names[-1]]


def _columns(design: Design, effect: Effect) -> dict[str, Any]:
    """Enough to tell whether another effect contains it."""
    rows, covariate = _in_order(design, effect.trait), effect.covariate
    is_mean = effect.first == design.traits[effect.trait].intercept
    return {
        "trait": design.traits[effect.trait].name,
        "classes": effect.classes.name.split(":") if effect.classes and not is_mean else [],
        "covariate": fingerprint(_rounded(covariate.values[rows])) if covariate and not is_mean else "",
        "order": 1 if effect.classes else effect.size,
    }


def _in_order(design: Design, trait: int) -> Ints:
    rows = np.flatnonzero(design.valid(trait))
    return rows[np.argsort(design.lines[rows], kind="stable")]


def _records(design: Design, trait: int) -> str:
    rows, described = _in_order(design, trait), design.traits[trait]
    weights = np.zeros(0) if design.weights is None else design.weights[trait, rows]
    return fingerprint(described.name, _rounded(design.values[trait, rows] + described.mean), weights)


def _effect(design: Design, effect: Effect) -> str:
    """Levels are numbered as they first occur, so that their names and order do not matter."""
    rows, parts = _in_order(design, effect.trait), [np.array([effect.size])]
    if effect.classes:
        _, first, which = np.unique(effect.classes.codes[rows], return_index=True, return_inverse=True)
        parts += [first[which] if effect.levels is not None else effect.classes.codes[rows]]
    if effect.classes and (spread := effect.classes.spread) and spread.weights is not None:
        parts += [spread.codes[:, rows], _rounded(spread.weights[:, rows])]
    parts += [_rounded(effect.covariate.values[rows])] if effect.covariate else []
    return fingerprint(design.traits[effect.trait].name, *parts)


def structure_fingerprint(structure: Structure | None) -> str:
    return "" if structure is None else fingerprint(*structure.identity())


def _rounded(values: np.ndarray) -> np.ndarray:
    """A mean that was summed in another order differs in its last digits. The grid is one that data do not lie on."""
    unit = np.pi * 2.0 ** (np.ceil(np.log2(np.abs(values).max() or 1)) - 22)
    return np.round(values / unit).astype(np.int64)
