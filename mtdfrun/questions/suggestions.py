"""Starting values suggested from the data."""

import numpy as np

from common.arrays import Floats
from common.files.model import Kind
from mtdfrun.inference.identifiability import never_together
from mtdfrun.inputs import Inputs
from mtdfrun.parameters import Layout

SHARES = {Kind.ANIMAL: 0.3, Kind.SECOND_ANIMAL: 0.1, Kind.UNCORRELATED: 0.1}
RESIDUAL_SHARE = 0.6
CORRELATION = 0.2  # less in a large matrix, which keeps it positive definite


def suggest(inputs: Inputs, layout: Layout) -> Floats:
    """Usual shares of the variance within fixed levels, and small covariances so that they are estimated."""
    shares = [SHARES[effect.kind] for effect in layout.effects] or [RESIDUAL_SHARE] * len(layout.traits)
    spread = np.sqrt([share * _variance_within_levels(inputs, trait) for share, trait in zip(shares, layout.traits)])
    correlations = np.eye(len(spread))
    for i, j in layout.elements:
        if i != j and layout.may_covary(i, j) and not never_together(inputs, layout, i, j):
            correlations[i, j] = correlations[j, i] = CORRELATION / max(len(spread) / 4, 1)
    return correlations * np.outer(spread, spread)


def _variance_within_levels(inputs: Inputs, trait: int) -> float:
    """Within the levels of the fixed effect that explains most."""
    records, variance = inputs.model.traits[trait].records, inputs.model.traits[trait].variance
    found = [variance]
    for effect in inputs.model.of_kind(Kind.FIXED):
        if effect.trait == trait and effect.size < records:
            counts, means = inputs.records.level_totals(effect)
            found.append((variance * (records - 1) - float(counts @ means**2)) / (records - effect.size))
    return max(min(found), 1e-6 * variance)
