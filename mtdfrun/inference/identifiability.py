"""Parameters that the design cannot estimate, found before any search."""

from collections.abc import Iterator

import numpy as np

from common.files.model import Kind
from mtdfrun.inputs import Inputs
from mtdfrun.parameters import Layout, Parameter, Space


def never_together(inputs: Inputs, layout: Layout, i: int, j: int) -> bool:
    """Whether a covariance has no pair of records to act on."""
    records = inputs.records
    if not layout.effects:
        return not np.any(records.valid(i) & records.valid(j))
    if layout.effects[i].kind != Kind.UNCORRELATED:
        return False
    return not np.isin(records.levels[layout.effects[i].first], records.levels[layout.effects[j].first]).any()


def without_idle_covariances(inputs: Inputs, space: Space) -> tuple[Space, list[str]]:
    """Set to zero the estimated covariances that do not enter the likelihood: a search would print any number."""
    start, warnings = {name: matrix.copy() for name, matrix in space.start.items()}, []
    for p in space.free:
        if p.row != p.column and never_together(inputs, space.layout[p.matrix], p.row, p.column):
            start[p.matrix][p.row, p.column] = start[p.matrix][p.column, p.row] = 0.0
            why = "are never on the same line" if p.matrix == "R" else "have no level in common"
            warnings.append(f"the {space.describe(p)} cannot be estimated: the traits {why}. It is set to 0.")
    return Space(space.layout, start, space.held), warnings


def confounded_variances(inputs: Inputs, space: Space) -> Iterator[str]:
    model, records, elements = inputs.model, inputs.records, inputs.a_inverse
    unrelated = not np.any((elements.rows != elements.columns) & (elements.columns >= inputs.groups))
    for p in space.free:
        if p.row != p.column or p.matrix == "R":
            continue
        effect = space.layout[p.matrix].effects[p.row]
        fixed = [e for e in model.of_kind(Kind.FIXED) if (e.trait, e.position) == (effect.trait, effect.position)]
        if fixed:
            why = f"its column is also the fixed effect {fixed[0].name}"
        elif (
            (p.matrix == "C" or unrelated)
            and Parameter("R", effect.trait, effect.trait) in space.free
            and records.level_totals(effect)[0].max() == 1
        ):
            lone = "each level has a single record" if p.matrix == "C" else "A = I and each animal has a single record"
            why = f"{lone}, so it is confounded with the residual"
        else:
            continue
        yield f"the {space.describe(p)} cannot be estimated: {why}. Hold it constant, or start it at 0 to leave it out."
