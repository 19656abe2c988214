"""What the numbers of a result refer to. A later run that starts from them carries or checks each of these."""

from typing import Any

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from common.arrays import Floats
from common.design import Design
from common.structures.inverse import UsersInverse
from common.table.cells import labels_of
from common.terms.covariance import Covariance
from common.terms.effects import Effect, Multiplier

SERIES: dict[str, type[Polynomial] | type[Legendre]] = {"powers": Polynomial, "legendre": Legendre}


def meanings(design: Design) -> dict[str, Any]:
    """Each part is a table by name, so that those of several fits can be joined."""
    traits, covariates = {}, {}
    for k, trait in enumerate(design.traits):
        weights = None if design.weights is None else design.weights[k, design.valid(k)]
        traits[trait.name] = {
            "variance": trait.variance,
            "mean_weight": 1.0 if weights is None else float(weights.mean()),
        }
    for name, values in design.reals.items():
        covariates[name] = {"mean": float(np.nanmean(values)), "deviation": float(np.nanstd(values))}
    random = design.random_terms
    matrices = {name: _of_matrix(layout) for name, layout in random.items()}
    if design.residual_classes:
        matrices |= dict.fromkeys(design.residuals, {"classes": design.residual_classes.name})
    rows = {
        f"{name}: {label}": _of_row(design, effect)
        for name, layout in random.items()
        for label, effect in zip(layout.labels, layout.effects)
    }
    return {"traits": traits, "covariates": covariates, "matrices": matrices, "rows": rows}


def _of_matrix(layout: Covariance) -> dict[str, Any]:
    if (structure := layout.structure) is None:
        return {}
    is_given = (
        isinstance(structure, UsersInverse) and structure.parents is None and np.isfinite(structure.variances).all()
    )
    return {
        "settings": structure.recipe or None,
        "correlation": next((given for given in structure.correlations.values() if given is not None), None),
        "mean diagonal": float(structure.variances.mean()) if is_given else None,
    }


def _of_row(design: Design, effect: Effect) -> dict[str, Any]:
    assert effect.classes is not None
    multipliers = effect.covariate.multipliers if effect.covariate else ()
    return {
        "trait": design.traits[effect.trait].name,
        "name": effect.name,
        "column": effect.classes.column + 1,
        "levels": effect.size,
        "role": effect.role.share_name if effect.role else None,
        "multipliers": [_of_multiplier(design, multiplier) for multiplier in multipliers],
    }


def _of_multiplier(design: Design, multiplier: Multiplier) -> dict[str, Any]:
    if (series := multiplier.polynomial) is None:
        return {"column": multiplier.column, "level": design.classes[multiplier.column].labels[multiplier.level]}
    kind = next(name for name, kind in SERIES.items() if isinstance(series, kind))
    numbers = {"coef": series.coef, "domain": series.domain, "window": series.window}
    return {"column": multiplier.column, "series": kind} | {key: number.tolist() for key, number in numbers.items()}


def coefficient_values(design: Design, row: dict[str, Any]) -> Floats | None:
    """Evaluates a row that `meanings` described on the lines of this design. Returns None if a column is lacking."""
    values = np.ones(len(design.lines))
    for multiplier in row["multipliers"]:
        if multiplier["column"] not in (design.classes if "level" in multiplier else design.reals):
            return None
        if "level" in multiplier:
            classes = design.classes[multiplier["column"]]
            values *= classes.codes == classes.labels.find(labels_of([multiplier["level"]]))[0]
        else:
            values *= SERIES[multiplier["series"]](multiplier["coef"], multiplier["domain"], multiplier["window"])(
                design.reals[multiplier["column"]]
            )
    return values
