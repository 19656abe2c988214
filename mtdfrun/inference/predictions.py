"""Breeding values with their standard errors of prediction and accuracies."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from common.files.model import GENETIC, Model
from mtdfrun.parameters import Matrices

ROUNDING = 1e-8  # a reliability this little below zero is zero


@dataclass(frozen=True)
class Predictions:
    """Genetic effects x animals. NaN stands for what is undefined or was not computed."""

    inbreeding: Floats
    values: Floats
    errors: Floats
    accuracies: Floats


def predict(
    model: Model, matrices: Matrices, solution: Floats, error_variances: Floats | None, inbreeding: Floats, groups: int
) -> Predictions:
    """rTI is the root of 1 - PEV / ((1 + F) variance). It is undefined for a group, and where that is negative."""
    effects = model.of_kind(*GENETIC)
    equations = slice(effects[0].first, effects[-1].equations.stop)
    values = solution[equations].reshape(len(effects), -1)
    if error_variances is None:
        unknown = np.broadcast_to(np.nan, values.shape)
        return Predictions(inbreeding, values, unknown, unknown)
    variances = error_variances[equations].reshape(values.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        reliability = 1 - variances / np.outer(np.diag(matrices["G"]), 1 + inbreeding)
        reliability[np.abs(reliability) < ROUNDING] = 0.0
        reliability[:, :groups] = np.nan
        return Predictions(inbreeding, values, np.sqrt(variances), np.sqrt(reliability))
