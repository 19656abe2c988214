"""The (co)variance components and their ratios, as the manual's matrices and as tidy rows."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from common.arrays import Floats
from common.formatting import fields
from mtdfrun.inference.ratios import summaries
from mtdfrun.outcome import Outcome

HEADINGS = {
    "G": "GENETIC VARIANCES AND COVARIANCES :",
    "C": "UNCORRELATED RANDOM VARIANCES AND COVARIANCES:",
    "R": "ENVIRONMENTAL VARIANCES AND COVARIANCES :",
    "P": "PHENOTYPIC VARIANCES AND COVARIANCES :",
    "G_ratios": "HERITABILITIES AND GENETIC CORRELATIONS",
    "C_ratios": "UNCORRELATED RANDOM EFFECTS\n"
    " PROPORTION OF TOTAL VARIANCE ON DIAGONALS, CORRELATIONS ON OFF DIAGONALS",
    "R_ratios": "ENVIRONMENTAL PROPORTION OF TOTAL VARIANCE AND CORRELATIONS",
    "P_ratios": "PHENOTYPIC CORRELATIONS",
}
ERROR_HEADINGS = {
    "G": "SE of genetic (co)variances",
    "C": "SE of uncorrelated random (co)variances",
    "R": "SE of environmental (co)variances",
    "P": "SE of phenotypic (co)variances",
    "G_ratios": "SE of genetic proportions and correlations",
    "C_ratios": "SE of uncorrelated random proportions and correlations",
    "R_ratios": "SE of environmental proportions and correlations",
    "P_ratios": "SE of the correlations among phenotypes",
}


class Component(NamedTuple):
    matrix: str
    quantity: str
    effect_1: str
    effect_2: str
    trait_1: str
    trait_2: str
    estimate: float
    standard_error: float  # NaN where there is none


def estimates_and_errors(outcome: Outcome) -> tuple[dict[str, Floats], dict[str, Floats]]:
    estimates = summaries(outcome.space.layout, outcome.matrices)
    none = {name: np.full(matrix.shape, np.nan) for name, matrix in estimates.items()}
    return estimates, outcome.precision.errors if outcome.precision else none


def row_labels(outcome: Outcome, name: str) -> Sequence[str]:
    layout = outcome.space.layout.get(name[0])
    return layout.labels if layout else [f"p{k + 1}" for k in range(len(outcome.inputs.model.traits))]


def matrix_lines(
    labels: Sequence[str], matrix: Floats, lower: bool = False, absent: str = "undefined"
) -> Iterator[str]:
    yield " " * 11 + fields(*labels)
    for i, label in enumerate(labels):
        cells = matrix[i, : i + 1] if lower else matrix[i]
        yield f" {label:>8} :" + fields(*(absent if np.isnan(cell) else float(cell) for cell in cells))


def estimate_lines(outcome: Outcome) -> Iterator[str]:
    for name, matrix in estimates_and_errors(outcome)[0].items():
        if name != "P_ratios" or len(matrix) > 1:
            yield from ["", f" {HEADINGS[name]}", *matrix_lines(row_labels(outcome, name), matrix, "_" in name)]


def error_lines(outcome: Outcome) -> Iterator[str]:
    yield from ["", " Standard errors, from the average information ('none': held, zero or confounded)"]
    for name, matrix in estimates_and_errors(outcome)[1].items():
        if name != "P_ratios" or len(matrix) > 1:
            yield from ["", f" {ERROR_HEADINGS[name]}", *matrix_lines(row_labels(outcome, name), matrix, True, "none")]


def components(outcome: Outcome) -> Iterator[Component]:
    """One row for each variance, ratio and non-zero covariance."""
    estimates, errors = estimates_and_errors(outcome)
    layouts, traits = outcome.space.layout, outcome.inputs.model.traits
    for name, matrix in estimates.items():
        labels, of_trait = row_labels(outcome, name), layouts.get(name[0], layouts["R"]).traits
        share = "heritability" if name[0] == "G" else "proportion"
        for i, j in combinations_with_replacement(range(len(matrix)), 2):
            if (i != j and estimates[name[0]][i, j] == 0) or (i == j and name == "P_ratios"):
                continue
            quantity = (("covariance", "variance"), ("correlation", share))["_" in name][int(i == j)]
            trait_names = traits[of_trait[i]].name, traits[of_trait[j]].name
            yield Component(
                name[0], quantity, labels[i], labels[j], *trait_names, float(matrix[i, j]), float(errors[name][i, j])
            )
