"""Fingerprints of what an analysis rests on, whatever the order of its terms, traits or lines."""

from functools import cache
from typing import Any

import numpy as np

from common.arrays import Ints
from common.design import FIXED, Design, Effect, Role
from common.files.stored import fingerprint
from common.structure import Structure
from mtdfrun.results.outcome import Outcome


def design_fingerprint(design: Design) -> str:
    """Of everything that the likelihood depends on, in the order of the matrices' rows."""
    parts = [_records(design, k) for k in range(len(design.traits))] + [_effect(design, e) for e in design.effects]
    parts += [structure_fingerprint(one.structure) + name for name, one in design.covariances.items()]
    return fingerprint(*parts, np.zeros(0) if design.residual_classes is None else design.residual_classes.codes)


def comparison(outcome: Outcome, design: Design) -> dict[str, Any]:
    """What a likelihood ratio test needs to know of a fit. The design is the one that was stated."""
    space = outcome.space
    fixed = [_effect(design, effect) for effect in design.of_kind(*FIXED)]
    fixed += [_effect(design, effect) + structure_fingerprint(own) for effect, own in design.grouped_effects()]
    structure_of = cache(structure_fingerprint)

    def row(matrix: str, k: int) -> str:
        layout = space.layout[matrix]
        if layout.role is not Role.RANDOM:
            return f"{matrix}: {layout.labels[k]}"
        effect, own = design.covariances[matrix].effects[k], layout.structure
        degrees = [
            (m.column, m.level, m.polynomial and m.polynomial.degree())
            for m in (effect.covariate.multipliers if effect.covariate else ())
        ]
        coefficient = sorted(str(one) for one in degrees if one[2] != 0)
        kernel = "" if own is None or own.correlation is not None else structure_of(own)
        return f"{design.traits[effect.trait].name}: {effect.classes and effect.classes.name} {coefficient} {kernel}"

    given = {
        row(name, k): one.structure.correlation
        for name, one in space.layout.items()
        if one.structure and one.structure.correlation is not None and not one.correlation
        for k in range(len(one.labels))
    }
    uncertainty = outcome.uncertainty
    root = uncertainty.sound * uncertainty.unit[:, None] if uncertainty else np.zeros((len(space.free), 0))
    return {
        "records": fingerprint(*sorted(_records(design, k) for k in range(len(design.traits)))),
        "fixed_effects": fingerprint(*sorted(fixed)),
        "fixed_columns": [_columns(design, effect) for effect in design.of_kind(*FIXED)],
        "groups": sorted(
            _effect(design, effect) + structure_fingerprint(own) for effect, own in design.grouped_effects()
        ),
        "log_det_fixed": outcome.constraints.log_det,
        "residual_by": design.residual_classes and design.residual_classes.name,
        "given_correlations": given,
        "estimated_correlations": {
            row(n, k): row(one.correlation, 0)
            for n, one in space.layout.items()
            if one.correlation
            for k in range(len(one.labels))
        },
        "free": [[row(p.matrix, p.row), row(p.matrix, p.column)] for p in space.free],
        "held": [
            [row(p.matrix, p.row), row(p.matrix, p.column), float(outcome.estimates[p.matrix][p.row, p.column])]
            for p in space.nonzero
            if p not in space.free
        ],
        "sampling_covariance": (root @ root.T).tolist(),
    }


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
    rows, own = _in_order(design, trait), design.traits[trait]
    weights = np.zeros(0) if design.weights is None else design.weights[trait, rows]
    return fingerprint(own.name, _rounded(design.values[trait, rows] + own.mean), weights)


def _effect(design: Design, effect: Effect) -> str:
    """Levels are numbered as they first occur, so that their names and order do not matter."""
    rows, parts = _in_order(design, effect.trait), [np.array([effect.size])]
    if effect.classes:
        _, first, which = np.unique(effect.classes.codes[rows], return_index=True, return_inverse=True)
        parts += [first[which] if effect.levels is not None else effect.classes.codes[rows]]
    parts += [_rounded(effect.covariate.values[rows])] if effect.covariate else []
    return fingerprint(design.traits[effect.trait].name, *parts)


def structure_fingerprint(structure: Structure | None) -> str:
    if structure is None:
        return ""
    parts, back = [*vars(structure.elements).values(), structure.recipe], structure.backsolving
    if markers := back.markers if back else structure.markers:
        parts += [markers.genotypes.packed, markers.kept, *((back.samples, back.levels) if back else ())]
    elif structure.addition:
        parts.append(structure.addition.matrix)
    return fingerprint(*parts)


def _rounded(values: np.ndarray) -> np.ndarray:
    """A mean that was summed in another order differs in its last digits. The grid is one that data do not lie on."""
    unit = np.pi * 2.0 ** (np.ceil(np.log2(np.abs(values).max() or 1)) - 22)
    return np.round(values / unit).astype(np.int64)
