"""Kinds of record whose variance differs: values of a random regression's covariate, and levels of classes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.arrays import Floats
from common.design import Design
from common.terms.effects import FIXED, Classes, Effect

FEW_VALUES, EVEN_POINTS, MOST_CLASSES = 12, 7, 200


@dataclass(frozen=True)
class Point:
    """One record of a trait, or the sum of several along a covariate."""

    trait: int
    covariate: str  # empty where only classes matter
    values: tuple[float, ...]
    classes: str  # such as `site 2`
    settings: Mapping[str, Floats]  # each column that matters, on each of its records
    residuals: Mapping[str, int]  # how many of its records each residual matrix has

    @property
    def place(self) -> str:
        if len(self.values) > 1:
            return f"{self.covariate} {self.values[0]:g} to {self.values[-1]:g}"
        return f"{self.covariate} {self.values[0]:g}" if self.values else ""

    @property
    def label(self) -> str:
        return ", ".join(filter(None, (self.place, self.classes)))

    def coefficient(self, effect: Effect) -> float:
        if effect.trait != self.trait:
            return 0.0
        product = np.ones(max(len(self.values), 1))
        for multiplier in effect.covariate.multipliers if effect.covariate else ():
            setting = self.settings[multiplier.column]
            product = product * (
                setting == multiplier.level if multiplier.polynomial is None else multiplier.polynomial(setting)
            )
        return float(product.sum())


class Points:
    """The points at which one trait is reported. Along one covariate, the others are held at their means."""

    def __init__(self, design: Design, trait: int) -> None:
        self.design, self.trait, self.valid = design, trait, design.valid(trait)
        random = [
            e for e in design.effects if e.trait == trait and e.kind not in FIXED and e.covariate and not e.is_curve
        ]
        multipliers = [
            multiplier for effect in random if effect.covariate for multiplier in effect.covariate.multipliers
        ]
        self.covariates = list(
            dict.fromkeys(multiplier.column for multiplier in multipliers if multiplier.polynomial is not None)
        )
        self.indicators = list(
            dict.fromkeys(multiplier.column for multiplier in multipliers if multiplier.polynomial is None)
        )

    @property
    def differ(self) -> bool:
        return bool(self.covariates or self.indicators or self.design.residual_classes)

    def recorded(self, covariate: str) -> Floats:
        return self.design.reals[covariate][self.valid]

    def usual_values(self, covariate: str) -> list[float]:
        """Returns the values of the records if they are few, else evenly spaced ones."""
        if len(distinct := np.unique(self.recorded(covariate))) <= FEW_VALUES:
            return distinct.tolist()
        even = np.linspace(distinct[0], distinct[-1], EVEN_POINTS)
        even[1:-1] = even[1:-1].round(0 if np.all(distinct % 1 == 0) else 2 - int(np.log10(np.ptp(even))))
        return even.tolist()

    def at(self, covariate: str, values: Sequence[Sequence[float]]) -> Iterator[Point]:
        """Makes a point for each combination of classes and each run of values."""
        residuals = list(self.design.residuals)
        follows = self._residual_along(covariate) if covariate else None
        classes = [self.design.classes[name] for name in self.indicators]
        by_class = self.design.residual_classes if follows is None else None
        classes += [by_class] if by_class and by_class not in classes else []
        for levels in self._combinations(classes):
            settings = self._means | {
                classification.name: np.array([level])
                for classification, level in levels.items()
                if classification.name in self.indicators
            }
            label = ", ".join(
                f"{classification.name} {classification.labels[level]}" for classification, level in levels.items()
            )
            for run in values:
                codes = np.full(max(len(run), 1), levels[by_class] if by_class else 0)
                if follows is not None:
                    codes = follows[1][np.searchsorted((follows[0][1:] + follows[0][:-1]) / 2, run)]
                counts = dict(zip(residuals, np.bincount(codes, minlength=len(residuals)).tolist()))
                at_point = settings | ({covariate: np.array(run, float)} if covariate else {})
                yield Point(self.trait, covariate, tuple(run), label, at_point, counts)

    @cached_property
    def _means(self) -> dict[str, Floats]:
        return {name: np.array([self.recorded(name).mean()]) for name in self.covariates}

    def _combinations(self, classes: list[Classes]) -> list[dict[Classes, int]]:
        if not classes:
            return [{}]
        combinations = np.unique([classification.codes[self.valid] for classification in classes], axis=1).T[
            :MOST_CLASSES
        ]
        return [dict(zip(classes, levels)) for levels in combinations.tolist()]

    def _residual_along(self, covariate: str) -> tuple[Floats, Floats] | None:
        """The covariate's values with the residual class of each, if each has just one."""
        if (classes := self.design.residual_classes) is None:
            return None
        values, first, which = np.unique(self.recorded(covariate), return_index=True, return_inverse=True)
        codes = classes.codes[self.valid]
        in_runs = np.count_nonzero(np.diff(codes[first])) < len(classes.labels)
        return (values, codes[first]) if in_runs and np.array_equal(codes[first][which], codes) else None
