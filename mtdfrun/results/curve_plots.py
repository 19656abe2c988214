"""The section of the page that draws random regressions and splines."""

from collections.abc import Iterator, Sequence

import numpy as np

from common.arrays import Floats
from mtdfrun.inference import curves
from mtdfrun.inference.points import Point, Points
from mtdfrun.results import plots
from mtdfrun.results.curve_tables import with_errors
from mtdfrun.results.html import image, tag
from mtdfrun.results.outcome import Outcome
from mtdfrun.results.splines import spline_table

GRID, MOST_CLASSES, ANIMALS = 61, 6, 3


def curve_plots(outcome: Outcome) -> Iterator[str]:
    for k, trait in enumerate(outcome.design.traits):
        points = Points(outcome.design, k)
        for covariate in points.covariates:
            grid = np.linspace(points.recorded(covariate).min(), points.recorded(covariate).max(), GRID)
            everywhere = list(points.at(covariate, grid[:, None].tolist()))
            for start in range(0, min(len(everywhere), GRID * MOST_CLASSES), GRID):
                stretch = everywhere[start : start + GRID]
                title = ", ".join(filter(None, (f"{trait.name} along {covariate}", stretch[0].classes)))
                yield tag("h3", title)
                yield image(plots.curves(covariate, grid, _variances(outcome, stretch)), f"Variances of {title}")
                if genetic := _genetic(outcome, stretch):
                    yield image(plots.curves(covariate, grid, genetic), f"Correlations and animals, {title}")


def spline_plots(outcome: Outcome) -> Iterator[str]:
    by_curve: dict[tuple[str, str, str], list[list[float]]] = {}
    for trait, effect, covariate, *numbers in spline_table(outcome).rows():
        by_curve.setdefault((trait, effect, covariate), []).append(numbers)
    for (trait, effect, covariate), rows in by_curve.items():
        values, estimates, errors = np.array(rows).T
        yield tag("h3", title := f"{trait}: {effect}")
        yield image(plots.curves(covariate, values, {"Deviation from the mean": {effect: (estimates, errors)}}), title)


def _variances(outcome: Outcome, points: Sequence[Point]) -> dict[str, dict[str, tuple[Floats, Floats]]]:
    names, function = curves.variances_at(outcome.design, points)
    panels: dict[str, dict[str, tuple[Floats, Floats]]] = {"Variance": {}, "Share of the phenotypic variance": {}}
    variances, shares = panels.values()
    for (effect, quantity), *line in zip(names, *with_errors(outcome, function)):
        if quantity == "variance":
            variances["phenotypic" if effect == "P" else effect] = line[0], line[1]
        else:
            shares[f"{quantity}: {effect}"] = line[0], line[1]
    return panels


def _genetic(outcome: Outcome, points: Sequence[Point]) -> dict[str, dict[str, tuple[Floats, Floats]]]:
    """Correlations with three points, and the curves of the animals whose means are highest and lowest."""
    predicted = {prediction.matrix: prediction for prediction in outcome.predictions}
    varying = (
        source
        for source in curves.sources(outcome.design, points[0].trait)
        if source.varies and source.matrix in predicted
    )
    if (source := next(varying, None)) is None:
        return {}
    values, errors = with_errors(outcome, curves.correlations_between(source, points))
    anchors = {f"with {points[k].place}": (values[k], errors[k]) for k in (0, GRID // 2, GRID - 1)}
    of_source, weights = predicted[source.matrix], source.coefficients(points)
    coefficients = np.array([outcome.deviations[source.layout.effects[k].equations] for k in source.rows])
    estimable = np.all([outcome.comparable(source.layout.effects[k])[0] for k in source.rows], axis=0)
    shown = of_source.structure.first_animal + np.flatnonzero(estimable[of_source.structure.first_animal :])
    ranked = shown[np.argsort(weights.mean(axis=0) @ coefficients[:, shown])]
    chosen = [*ranked[::-1][:ANIMALS], *ranked[:ANIMALS]]
    animals = {of_source.structure.levels[k]: (weights @ coefficients[:, k], np.zeros(GRID)) for k in chosen}
    return {"Genetic correlation": anchors, "Breeding value": animals}
