"""Ordered categories as a liability between thresholds. Its residual variance is 1, and its first threshold 0."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from common.arrays import Floats, Ints
from common.design import Design
from common.errors import ModelError, first_few
from common.terms.effects import Kind
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.starting_values import RESIDUAL_SHARE

MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Categories:
    trait: int
    values: Floats  # that stand for them in the data, ascending
    codes: Ints  # on the trait's lines

    @property
    def shares(self) -> Floats:
        return np.bincount(self.codes) / len(self.codes)

    @property
    def quantiles(self) -> Floats:
        """The thresholds of a standard normal liability."""
        return ndtri(np.cumsum(self.shares)[:-1])

    @property
    def densities(self) -> Floats:
        return np.exp(-(self.quantiles**2) / 2) / np.sqrt(2 * np.pi)

    @property
    def to_observed_scale(self) -> float:
        """Dempster and Lerner's factor for the heritability of two categories."""
        return float(self.densities[0] ** 2 / self.shares.prod())


def on_liability_scale(design: Design, traits: Collection[int]) -> tuple[Design, list[Categories]]:
    """Each category gets its mean liability, which serves only for starting values and default priors."""
    values, described, categorical = design.values.copy(), list(design.traits), []
    for k in sorted(traits):
        levels, codes = np.unique(values[k, design.valid(k)], return_inverse=True)
        if len(levels) > MOST_CATEGORIES:
            raise ModelError(
                f"thresholds: {described[k].name} has {len(levels)} different values, above the limit of "
                f"{MOST_CATEGORIES} categories. Leave it out of thresholds, or group its values."
            )
        categorical.append(categories := Categories(k, (levels + described[k].mean).round(9) + 0.0, codes))
        scores = (-np.diff(np.pad(categories.densities, 1)) / categories.shares)[codes]
        values[k, design.valid(k)] = scores / (scores.std() * RESIDUAL_SHARE**0.5)
        described[k] = replace(described[k], mean=0.0, variance=1 / RESIDUAL_SHARE)
    return replace(design, values=values, traits=tuple(described)), categorical


def with_unit_residuals(space: Space, categorical: Collection[Categories]) -> Space:
    start, held, traits = dict(space.start), dict(space.held), [categories.trait for categories in categorical]
    for name, layout in space.design.residuals.items():
        varying = [k for k in traits if start[name][k, k] > 0]
        scale = np.ones(len(layout.labels))
        scale[varying] = start[name].diagonal()[varying] ** -0.5
        start[name] = start[name] * np.outer(scale, scale)
        start[name][varying, varying] = 1.0
        held[name] = [*held.get(name, ()), *(layout.positions[k, k] for k in varying)]
    return Space(space.design, start, held)


def extreme_classes(design: Design, categories: Categories) -> Iterator[str]:
    valid, last = design.valid(categories.trait), len(categories.values) - 1
    for effect in design.of_kind(Kind.FIXED, trait=categories.trait):
        assert effect.classes is not None
        level = effect.level_of(effect.classes.codes[valid])
        counts, lowest, highest = (
            np.bincount(level, chosen, effect.size)
            for chosen in (None, categories.codes == 0, categories.codes == last)
        )
        if len(extreme := np.flatnonzero((lowest == counts) | (highest == counts))):
            yield (
                f"{len(extreme)} levels of {effect.name} have all their records of "
                f"{design.traits[effect.trait].name} in "
                f"one extreme category: {first_few(effect.level_labels.take(extreme).as_typed())}. Their "
                "effects have no "
                "finite value and drift, and the variances may be biased. Merge those levels, or make the "
                "effect random."
            )
