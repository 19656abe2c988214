"""Standard errors from the inverse of the average information, and of ratios by the delta method."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from mtdfrun.inference.ratios import summaries
from mtdfrun.parameters import Space

SINGULAR = 1e-8  # eigenvalue of the information, scaled to a unit diagonal
NO_INFORMATION = 1e-8  # diagonal of the information, in units of the traits' variances
INVOLVED = 1e-3  # share of a direction without information
COMPLEX_STEP = 1e-30


@dataclass(frozen=True)
class Precision:
    errors: dict[str, Floats]  # like `summaries`; NaN where held, zero or confounded
    confounded: list[str]


def standard_errors(space: Space, point: Floats, information: Floats) -> Precision:
    """`information` approximates the second derivatives of -2 log L, so the sampling variance is twice its inverse."""
    scales = space.scales(point)
    informed = np.diag(information) * scales**2 > NO_INFORMATION
    unit = np.where(informed, 1 / np.sqrt(np.where(informed, np.diag(information), 1)), scales)
    values, vectors = np.linalg.eigh(information * np.outer(unit * informed, unit * informed))
    sound, blind = (
        vectors[:, values > SINGULAR] / np.sqrt(values[values > SINGULAR] / 2),
        vectors[:, values <= SINGULAR],
    )

    moved = [summaries(space.layout, space.matrices(point + 1j * COMPLEX_STEP * step)) for step in np.diag(unit)]
    errors = {}
    for name, matrix in summaries(space.layout, space.matrices(point)).items():
        slopes = np.array([one[name].imag.ravel() / COMPLEX_STEP for one in moved]).reshape(len(point), matrix.size).T
        length, error = np.linalg.norm(slopes, axis=1), np.linalg.norm(slopes @ sound, axis=1)
        varies = length > 1e-13 * np.abs(matrix.ravel())
        determined = varies & (np.linalg.norm(slopes @ blind, axis=1) <= INVOLVED * length)
        errors[name] = np.where(determined, error, np.nan).reshape(matrix.shape)
    confounded = [space.describe(p) for p, row in zip(space.free, blind) if np.linalg.norm(row) > INVOLVED]
    return Precision(errors, confounded)
