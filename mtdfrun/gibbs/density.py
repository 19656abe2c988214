"""The posterior of the (co)variances with all effects integrated out: the REML likelihood times the priors."""

from collections.abc import Mapping

import numpy as np

from common.arrays import Floats
from mtdfrun.equations.parameters import Space
from mtdfrun.gibbs.priors import InverseWishart, bounded, free_blocks, log_prior, unbounded
from mtdfrun.linalg.dense import NotPositiveDefinite
from mtdfrun.solvers.interface import Surface

NEWTON_STEPS, LONGEST_STEP, LEAST_CURVATURE, DIFFERENCE = 40, 2.0, 0.05, 1e-4


class Density:
    """The density is taken in coordinates that have no bounds."""

    def __init__(self, surface: Surface, space: Space, priors: Mapping[str, InverseWishart]) -> None:
        self.surface, self.space = surface, space
        self.blocks = free_blocks(space, priors)
        self.of_structures = {k: parameter for k, parameter in enumerate(space.free) if not parameter.matrix}

    def start(self) -> Floats:
        place = self.space.vector(self.space.start)
        for k, parameter in self.of_structures.items():
            place[k] = unbounded(parameter, place[k])
        for block in self.blocks:
            place[block.numbers] = block.coordinates(block.start)
        return place

    def point(self, place: Floats) -> Floats | None:
        point = np.empty(len(place))
        for k, parameter in self.of_structures.items():
            if log_prior(place[k]) == -np.inf:
                return None
            point[k] = bounded(parameter, place[k])
        for block in self.blocks:
            if (matrix := block.matrix(place[block.numbers])) is None:
                return None
            point[block.numbers] = matrix[block.rows, block.columns]
        return point

    def at(self, place: Floats, with_slope: bool = False) -> tuple[float, Floats]:
        """The log density, and its slope if that is asked for."""
        slope = np.zeros(len(place))
        if (point := self.point(place)) is None:
            return -np.inf, slope
        try:
            value = -self.surface.at(matrices := self.space.matrices(point)).minus2logl / 2
        except NotPositiveDefinite:
            return -np.inf, slope
        gradient = -self.surface.gradient(self.space) / 2 if with_slope else slope
        for block in self.blocks:
            of_prior, by_element = block.prior.log_density(matrix := block.block.of(matrices))
            value += of_prior + block.jacobian @ place[block.numbers]
            if with_slope:
                by_element[block.rows, block.columns] += gradient[block.numbers] / 2
                by_element[block.columns, block.rows] += gradient[block.numbers] / 2
                slope[block.numbers] = block.slope(place[block.numbers], matrix, by_element)
        for k, parameter in self.of_structures.items():
            value += log_prior(place[k])
            stretch = (point[k] - parameter.low) * (2 if parameter.high == np.inf else 1 - np.tanh(place[k]))
            slope[k] = gradient[k] * stretch - 2 * np.tanh(place[k])
        return (value if np.isfinite(value) else -np.inf), slope

    def normal_approximation(self) -> tuple[Floats, Floats]:
        """The mode, and a root of the inverse curvature there, by damped Newton steps."""
        place = self.start()
        for _ in range(NEWTON_STEPS):
            value, slope = self.at(place, True)
            if value == -np.inf:
                raise NotPositiveDefinite
            curvature = np.array([slope - self.at(place + step, True)[1] for step in DIFFERENCE * np.eye(len(place))])
            roots, vectors = np.linalg.eigh((curvature + curvature.T) / (2 * DIFFERENCE))
            root = vectors / np.sqrt(np.abs(roots).clip(LEAST_CURVATURE))
            step = root @ (root.T @ slope)
            if step @ slope < 0.01:
                break
            step /= max(np.abs(step).max() / LONGEST_STEP, 1)
            place = next((place + step / 2**k for k in range(20) if self.at(place + step / 2**k)[0] > value), place)
        return place, root
