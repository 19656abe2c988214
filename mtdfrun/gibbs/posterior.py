"""The draws that were kept, and what follows from them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from common.arrays import Floats
from common.structures.parameter import Matrices
from mtdfrun.equations.parameters import Space
from mtdfrun.gibbs.driver import ChainCourse
from mtdfrun.gibbs.priors import InverseWishart
from mtdfrun.gibbs.thresholds import Categories
from mtdfrun.inference.ratios import summaries

FOR_FUNCTIONS = 400  # draws, evenly spread, on which a curve is evaluated


@dataclass(frozen=True)
class Posterior:
    space: Space
    priors: Mapping[str, InverseWishart]
    categorical: Sequence[Categories]
    draws: Floats  # chains x draws x (free parameters, then free thresholds)
    course: ChainCourse
    seed: int
    sampler: str
    method: str
    marker_effects: Floats | None  # their means

    @property
    def stated_priors(self) -> dict[str, InverseWishart]:
        return {
            name: replace(prior, scale=self.space.layout[name].stated(prior.scale))
            for name, prior in self.priors.items()
        }

    @cached_property
    def points(self) -> Floats:
        return self.draws.reshape(np.prod(self.draws.shape[:2]), -1)[:, : len(self.space.free)]

    @cached_property
    def summaries(self) -> dict[str, Floats]:
        """Chains x draws of each matrix, of P, and of their ratios."""
        each = [summaries(self.space, self.space.matrices(point)) for point in self.points]
        return {
            name: np.array([chain[name] for chain in each]).reshape((*self.draws.shape[:2], *first.shape))
            for name, first in each[0].items()
        }

    @cached_property
    def moments(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        by_name = {name: _moments(draws.reshape(-1, *draws.shape[2:])) for name, draws in self.summaries.items()}
        return {name: moment[0] for name, moment in by_name.items()}, {
            name: moment[1] for name, moment in by_name.items()
        }

    def of(self, function: Callable[[Matrices], Floats], most: int = FOR_FUNCTIONS) -> tuple[Floats, Floats]:
        """The mean and standard deviation of a function of the matrices."""
        return _moments(
            np.array([function(self.space.matrices(point)) for point in self.points[:: len(self.points) // most + 1]])
        )

    def thresholds(self) -> Iterator[tuple[Categories, int, Floats]]:
        """Each that is free, with the number of the category below it."""
        free = [(categories, k) for categories in self.categorical for k in range(1, len(categories.values) - 1)]
        return (
            (categories, k, self.draws[:, :, number])
            for number, (categories, k) in enumerate(free, len(self.space.free))
        )


def _moments(draws: Floats) -> tuple[Floats, Floats]:
    """What does not vary keeps its value, and has no deviation."""
    varies = np.ptp(draws, axis=0) > 1e-13 * np.abs(draws[0])
    return np.where(varies, draws.mean(axis=0), draws[0]), np.where(
        varies, draws.std(axis=0, ddof=min(len(draws) - 1, 1)), np.nan
    )
