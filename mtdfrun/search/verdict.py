"""Whether a point is the maximum, judged by the gradient and not by the search that led there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Mask
from common.terms.covariance import Covariance
from mtdfrun.equations.conditioning import unsearchable
from mtdfrun.equations.parameters import Space
from mtdfrun.search.bounded_step import bounded_step

NEGLIGIBLE_GAIN = 2e-3  # in -2 log L: every estimate is then within about 0.05 standard errors of the maximum
ON_BOUNDARY = 1e-4  # eigenvalue, in units of the traits' variances
WELL_KNOWN = 8.0  # a variance squared times its information, where it is twice its standard error


@dataclass(frozen=True)
class Verdict:
    gain: float
    boundaries: list[str]
    within_noise: bool | None = None  # of a search that has no exact gradient
    unsearchable: Sequence[str] = ()  # coefficients in whose basis the gradient shows nothing

    @property
    def at_maximum(self) -> bool:
        is_level = self.gain < NEGLIGIBLE_GAIN if self.within_noise is None else self.within_noise
        return is_level and not self.unsearchable


def judge(space: Space, point: Floats, gradient: Floats, information: Floats) -> Verdict:
    if len(point) == 0:
        return Verdict(0.0, [])
    gain = bounded_step(space, point, gradient, information).gain
    return Verdict(gain, boundaries(space, point, information), unsearchable=unsearchable(space))


def boundaries(space: Space, point: Floats, information: Floats | None = None) -> list[str]:
    """With the information, a variance that is small but far from zero by its own error is not taken for zero."""
    doubts = []
    is_known = np.zeros(len(point), bool) if information is None else point**2 * information.diagonal() > WELL_KNOWN
    for block, scaled in space.scaled_blocks(point):
        numbers, rows, columns = space.within(*block)
        if len(numbers) == 0:
            continue
        layout = space.layout[block.matrix]
        labels = [layout.labels[k] for k in block.members]
        known, units = rows[(rows == columns) & is_known[numbers]], np.ones(len(scaled))
        units[known] = np.where(scaled.diagonal()[known] > ON_BOUNDARY, 1.0, scaled.diagonal()[known] ** 0.5)
        scaled = scaled / np.outer(units, units)
        rest = np.flatnonzero(np.diag(scaled) > ON_BOUNDARY).tolist()
        if layout.basis is not None:  # a stated variance is zero only if all the working ones in it are
            in_use = np.flatnonzero(layout.basis[np.ix_(block.members, block.members[rest])].any(axis=1)).tolist()
            if np.count_nonzero(layout.basis[np.ix_(block.members[in_use], block.members[in_use])]) > len(in_use):
                doubts += [
                    f"the {layout.title} variance of {label} is zero"
                    for k, label in enumerate(labels)
                    if k not in in_use
                ]
                doubts += [_singular(layout, [labels[k] for k in in_use])] * _is_singular(scaled, in_use)
                continue
        doubts += [f"the {layout.title} variance of {labels[k]} is zero" for k in range(len(labels)) if k not in rest]
        perfect = [
            f"the {layout.title} correlation of {labels[i]} and {labels[j]} is {np.sign(scaled[i, j]):.0f}"
            for i in rest
            for j in rest
            if i < j and _is_singular(scaled, [i, j]) and scaled[i, j] ** 2 > 0.98 * scaled[i, i] * scaled[j, j]
        ]
        if not perfect and len(rest) > 1 and _is_singular(scaled, rest):
            perfect = [_singular(layout, [labels[k] for k in rest])]
        doubts += perfect
    return [*doubts, *_on_bounds(space, point, is_known)]


def _on_bounds(space: Space, point: Floats, is_known: Mask) -> Iterator[str]:
    """Describes the boundaries of forms and structures."""
    for parameter, value, scale, is_sure in zip(space.free, point, space.scales(point), is_known):
        near = ON_BOUNDARY ** (0.5 if len(parameter.rows) == 1 else 1) * scale
        for bound in (parameter.low, parameter.high):
            if abs(value - bound) < near and not (is_sure and bound == 0):
                yield f"the {parameter.title} is {f'{bound:.2g}' if bound else 'zero'}"
    for name, form, numbers in space.free_forms():
        for fault in form.degeneracies(point[numbers], space.row_scales(space.matrices(point))[name]):
            yield f"the {space.layout[name].title} matrix {fault}"


def _singular(layout: Covariance, labels: list[str]) -> str:
    return f"the {layout.title} matrix of {', '.join(labels)} is singular (one is a combination of the others)"


def _is_singular(scaled: Floats, members: list[int]) -> bool:
    return bool(np.linalg.eigvalsh(scaled[np.ix_(members, members)])[0] < ON_BOUNDARY)
