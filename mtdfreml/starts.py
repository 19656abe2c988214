"""The (co)variances to start from or to solve at: those given, checked, and the rest from the data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from common.arrays import Floats
from common.design import Covariance, Design, Role
from common.errors import ModelError, first_few, nearest
from mtdfprep.covariances import RESIDUAL
from mtdfreml.keys import Options
from mtdfreml.results.stored import read_result
from mtdfrun.equations.identifiability import never_together
from mtdfrun.equations.parameters import Space, independent_blocks, is_positive_definite
from mtdfrun.equations.starting_values import suggest

SMALLEST, LARGEST = 1e-120, 1e120


def starting_space(design: Design, options: Options) -> Space:
    given = by_matrix(design, given_matrices(options.start), "start")
    if options.verb == "solve" and (lacking := [name for name in design.covariances if name not in given]):
        raise ModelError(
            f"solve takes the (co)variances as given, but start lacks {first_few(lacking)}. Give them in the "
            "model file's [start], or the JSON of a fit with --start; or estimate them with fit."
        )
    start = {
        name: _matrix(design, name, given[name]) if name in given else suggest(design, one)
        for name, one in design.covariances.items()
    }
    held = {}
    for name, what in by_matrix(design, options.hold, "hold").items():
        if name not in given:
            raise ModelError(f"hold: {name} has no values to be held at. Give them in start.")
        held[name] = _positions(name, design.covariances[name], what)
    return Space(design, start, held)


def given_matrices(start: Any) -> Mapping[str, Any]:
    if isinstance(start, Mapping):
        return start
    stored = read_result(start) if isinstance(start, Path) else start.to_dict()
    correlations = {f"{name} correlation": one["estimate"] for name, one in stored.get("autocorrelations", {}).items()}
    return {**stored["estimates"], **correlations}


def by_matrix(design: Design, given: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Blanks in names do not matter, and `residual` stands for every residual matrix that is not named."""
    known = {"".join(name.split()): name for name in design.covariances}
    found: dict[str, Any] = {}
    for name, value in sorted(given.items(), key=lambda item: item[0] != RESIDUAL):
        if name == RESIDUAL:
            found |= dict.fromkeys(design.of_role(Role.RESIDUAL), value)
        elif (own := known.get("".join(str(name).split()))) is not None:
            found[own] = value
        else:
            raise ModelError(
                f"{key}: the model has no matrix '{name}'. {nearest(str(name), design.covariances, 'matrices')}"
            )
    return found


def _matrix(design: Design, name: str, rows: Any) -> Floats:
    layout = design.covariances[name]
    labels = layout.labels[:1] if layout.role is Role.CORRELATION else layout.labels
    matrix = square(rows, len(labels))
    if matrix is None:
        raise ModelError(
            f"start: {name} needs {len(labels)} rows of {len(labels)} numbers, for {first_few(labels, 20)}."
        )
    if layout.role is Role.CORRELATION:
        if not -1 < matrix[0, 0] < 1:
            raise ModelError(f"start: {name} must lie between -1 and 1.")
        return np.array([[1, matrix[0, 0]], [matrix[0, 0], 1]])
    variances = np.diag(matrix)
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-8 * np.sqrt(np.abs(np.outer(variances, variances))))[:1]:
        raise ModelError(
            f"start: {name} is not symmetric: row {i + 1}, column {j + 1} is {matrix[i, j]:g}, "
            f"but row {j + 1}, column {i + 1} is {matrix[j, i]:g}."
        )
    has_groups = layout.structure is not None and layout.structure.groups > 0
    for k, variance in enumerate(variances):
        is_needed = has_groups or (layout.role is Role.RESIDUAL and not never_together(design, layout, k, k))
        if not SMALLEST < variance < LARGEST and (variance != 0 or is_needed or matrix[k].any()):
            raise ModelError(f"start: in {name}, the {layout.describe(k, k)} is {variance:g}. Give a positive value.")
    for members in independent_blocks(matrix := (matrix + matrix.T) / 2):
        if not is_positive_definite(matrix[np.ix_(members, members)]):
            raise ModelError(
                f"start: {name} is not positive definite for {first_few(labels[k] for k in members)}: it implies a "
                "correlation of 1 or beyond. Give smaller covariances."
            )
    return matrix


def square(rows: Any, size: int) -> Floats | None:
    """From a number, whole rows, or the rows of the lower triangle."""
    try:
        listed = [np.atleast_1d(np.asarray(row, float)) for row in np.atleast_1d(np.asarray(rows, object))]
    except (TypeError, ValueError):
        return None
    shapes = [row.shape for row in listed]
    if shapes == [(k + 1,) for k in range(size)]:
        lower = np.array([np.pad(row, (0, size - len(row))) for row in listed])
        listed = list(lower + np.tril(lower, -1).T)
    elif shapes != [(size,)] * size:
        return None
    return np.array(listed) if np.isfinite(listed).all() else None


def _positions(name: str, layout: Covariance, what: Any) -> list[int]:
    if isinstance(what, bool):
        return list(layout.positions.values()) * what
    try:
        return sorted({layout.positions[min(i, j) - 1, max(i, j) - 1] for i, j in what})
    except (KeyError, TypeError, ValueError):
        raise ModelError(
            f"hold: give {name} as true, or as pairs of a row and a column from 1 to {len(layout.labels)}: [[1, 1]]."
        ) from None
