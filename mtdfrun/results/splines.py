"""The curve of each spline, with the fixed slopes on its covariate, as a deviation from its mean over the records."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from common.arrays import Floats
from common.design import Design
from common.terms.effects import Effect, Kind, Multiplier
from common.tidy import Tidy
from mtdfrun.results.outcome import Outcome

COLUMNS = ("trait", "effect", "covariate", "value", "estimate", "standard_error")
POINTS = 41


def spline_table(outcome: Outcome) -> Tidy:
    """Standard errors need the direct solver. A curve is left empty where other fixed effects absorb its slope."""
    design, rows = outcome.design, []
    for effect in (effect for effect in design.effects if effect.is_curve and _class_levels(effect) is not None):
        assert effect.classes and effect.classes.curve
        covariate, lines = effect.classes.curve.covariate, design.valid(effect.trait)
        recorded = covariate.values[lines & (effect.covariate.values != 0) if effect.covariate else lines]
        grid, weights = np.linspace(recorded.min(), recorded.max(), POINTS), np.zeros((design.equations, POINTS))
        for equations, columns in _parts(design, effect, covariate.name):
            weights[equations] += columns(grid) - columns(recorded).mean(axis=1, keepdims=True)
        used = np.flatnonzero(weights.any(axis=1))
        for value, column in zip(grid.tolist(), weights[used].T):
            estimate, error = float(column @ outcome.solution[used]), np.nan
            if outcome.sampling:
                contrast = outcome.sampling.contrast(list(zip(used, column)))
                estimate, error = (np.nan, np.nan) if len(contrast.depends_on) else (estimate, contrast.error)
            rows.append((design.traits[effect.trait].name, effect.title, covariate.name, value, estimate, error))
    return Tidy.of_rows(COLUMNS, rows)


def _class_levels(effect: Effect) -> dict[str, int] | None:
    """Returns the levels of the classes that a spline is for, or None if a covariate multiplies it."""
    multipliers = effect.covariate.multipliers if effect.covariate else ()
    if any(multiplier.polynomial is not None for multiplier in multipliers):
        return None
    return {multiplier.column: multiplier.level for multiplier in multipliers}


def _parts(design: Design, spline: Effect, name: str) -> Iterator[tuple[slice, Callable[[Floats], Floats]]]:
    """Yields the equations that vary with the covariate on the spline's records, and the function of their columns."""
    wanted, lines = _class_levels(spline) or {}, design.valid(spline.trait)
    lines = lines & (spline.covariate.values != 0) if spline.covariate else lines
    for effect in (effect for effect in design.effects if effect.trait == spline.trait):
        classes, covariate = effect.classes, effect.covariate
        if classes and classes.curve:
            levels = _class_levels(effect)
            if classes.curve.covariate.name == name and levels is not None and levels.items() <= wanted.items():
                yield effect.equations, classes.curve.at
        elif (
            effect.kind == Kind.COVARIATE
            and covariate
            and {m.column for m in covariate.multipliers or [Multiplier(covariate.name)]} == {name}
        ):
            if classes is None:
                yield effect.equations, partial(_fixed_columns, effect, 1.0)
            else:  # slopes within a class count by their levels' shares of these records
                shares = np.bincount(effect.level_of(classes.codes[lines]), minlength=effect.size) / lines.sum()
                yield effect.equations, partial(_fixed_columns, effect, shares[:, None])


def _fixed_columns(effect: Effect, shares: Floats | float, values: Floats) -> Floats:
    assert effect.covariate is not None
    if polynomials := [m.polynomial for m in effect.covariate.multipliers if m.polynomial is not None]:
        return shares * np.prod([polynomial(values) for polynomial in polynomials], axis=0)[None]
    return (values - effect.mean) ** np.arange(1, effect.size + 1)[:, None]
