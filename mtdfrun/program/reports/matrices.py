"""The (co)variance components and their ratios, under the manual's headings."""

from collections.abc import Iterator, Sequence

import numpy as np

from common.arrays import Floats
from common.formatting import fields
from mtdfrun.results.components import estimates_and_errors, monte_carlo_errors, row_labels
from mtdfrun.results.outcome import Outcome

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
    noise, is_method_r = (
        monte_carlo_errors(outcome),
        outcome.estimation and outcome.estimation.plan.method == "method-r",
    )
    source = "the deviations among subsets" if is_method_r else "the average information"
    yield from ["", f" Standard errors, from {source} ('none': held, zero or confounded)"]
    for name, matrix in estimates_and_errors(outcome)[1].items():
        if name != "P_ratios" or len(matrix) > 1:
            yield from ["", f" {ERROR_HEADINGS[name]}", *matrix_lines(row_labels(outcome, name), matrix, True, "none")]
            if noise:
                yield from [" Monte Carlo errors", *matrix_lines(row_labels(outcome, name), noise[name], True, "none")]
