"""Phenotypic (co)variances, heritabilities, proportions and correlations."""

from collections.abc import Mapping

import numpy as np

from common.arrays import Floats
from mtdfrun.parameters import Layout, Matrices


def phenotypic(layout: Mapping[str, Layout], matrices: Matrices) -> Floats:
    """The sum over effects. An animal has half its dam's genes, so their covariance counts once, not twice."""
    total = np.zeros_like(matrices["R"])
    for name, one in layout.items():
        of_trait = np.eye(len(total))[:, list(one.traits)]
        kinds = np.array([str(effect.kind) for effect in one.effects])
        share = np.where(kinds[:, None] == kinds, 1.0, 0.5) if name == "G" else 1.0
        total = total + of_trait @ (matrices[name] * share) @ of_trait.T
    return total


def summaries(layout: Mapping[str, Layout], matrices: Matrices) -> dict[str, Floats]:
    """G, C, R and P, and for each `NAME_ratios`: proportions of P on the diagonal, correlations off it.

    A correlation with an effect of no variance is NaN. Complex input is carried through, for derivatives.
    """
    result = {**matrices, "P": phenotypic(layout, matrices)}
    for name, matrix in list(result.items()):
        variances = np.diag(matrix)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = matrix / np.outer(np.sqrt(variances), np.sqrt(variances))
        np.fill_diagonal(ratios, variances / np.diag(result["P"])[list(layout.get(name, layout["R"]).traits)])
        result[f"{name}_ratios"] = ratios
    return result
