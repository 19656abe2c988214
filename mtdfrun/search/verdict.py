"""Whether a point is the maximum, judged by the gradient and not by the search that led there."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from common.design import Role
from mtdfrun.equations.parameters import Space
from mtdfrun.search.bounded_step import bounded_step

NEGLIGIBLE_GAIN = 2e-3  # in -2 log L: every estimate is then within about 0.05 standard errors of the maximum
ON_BOUNDARY = 1e-4  # eigenvalue, in units of the traits' variances


@dataclass(frozen=True)
class Verdict:
    gain: float
    boundaries: list[str]
    within_noise: bool | None = None  # of a search that has no exact gradient

    @property
    def at_maximum(self) -> bool:
        return self.gain < NEGLIGIBLE_GAIN if self.within_noise is None else self.within_noise


def judge(space: Space, point: Floats, gradient: Floats, information: Floats) -> Verdict:
    if len(point) == 0:
        return Verdict(0.0, [])
    return Verdict(bounded_step(space, point, gradient, information).gain, boundaries(space, point))


def boundaries(space: Space, point: Floats) -> list[str]:
    found = []
    for block, scaled in space.scaled_blocks(point):
        if len(space.within(*block)[0]) == 0:
            continue
        layout = space.layout[block.matrix]
        if layout.role is Role.CORRELATION:
            found += [f"the {layout.title} correlation is {np.sign(scaled[0, 1]):.0f}"] * _is_singular(scaled, [0, 1])
            continue
        labels = [layout.labels[k] for k in block.members]
        rest = np.flatnonzero(np.diag(scaled) > ON_BOUNDARY).tolist()
        found += [f"the {layout.title} variance of {labels[k]} is zero" for k in range(len(labels)) if k not in rest]
        perfect = [
            f"the {layout.title} correlation of {labels[i]} and {labels[j]} is {np.sign(scaled[i, j]):.0f}"
            for i in rest
            for j in rest
            if i < j and _is_singular(scaled, [i, j]) and scaled[i, j] ** 2 > 0.98 * scaled[i, i] * scaled[j, j]
        ]
        if not perfect and len(rest) > 1 and _is_singular(scaled, rest):
            members = ", ".join(labels[k] for k in rest)
            perfect = [f"the {layout.title} matrix of {members} is singular (one is a combination of the others)"]
        found += perfect
    return found


def _is_singular(scaled: Floats, members: list[int]) -> bool:
    return bool(np.linalg.eigvalsh(scaled[np.ix_(members, members)])[0] < ON_BOUNDARY)
