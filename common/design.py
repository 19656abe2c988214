"""The recoded records and the effects fitted to them: what mtdfprep hands to mtdfrun.

All arrays run over the same lines. A column that several traits use is held once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from common.arrays import Floats, Ints, Mask
from common.labels import Labels
from common.roles import Part
from common.structure import Structure


class Kind(str, Enum):
    """The kinds of effect, in the order that the manual gives their equations."""

    COVARIATE = "covariate"
    FIXED = "fixed"
    ANIMAL = "animal"
    SECOND_ANIMAL = "second animal"
    UNCORRELATED = "uncorrelated"
    CORRELATED = "correlated"

    def __str__(self) -> str:
        return self.value


FIXED = (Kind.COVARIATE, Kind.FIXED)
GENETIC = (Kind.ANIMAL, Kind.SECOND_ANIMAL)


@dataclass(frozen=True, eq=False)
class Classes:
    """A level for each line."""

    name: str
    codes: Ints  # rows of `labels`; -1 on lines that need none
    labels: Labels
    column: int = -1  # of the data, counted from 0, if it is just one
    second_codes: Ints | None = None  # where a line has two levels, as an animal has two alleles


@dataclass(frozen=True)
class Multiplier:
    """One factor of a coefficient: a polynomial in a column, or 1 where the column has a certain level."""

    column: str
    polynomial: Polynomial | Legendre | None = None
    level: int = -1


@dataclass(frozen=True, eq=False)
class Covariate:
    """A value for each line."""

    name: str
    values: Floats
    column: int = -1
    multipliers: tuple[Multiplier, ...] = ()  # how it follows from the data, for other values of them


@dataclass(frozen=True, eq=False)
class Effect:
    """A run of equations of one trait.

    With classes there is one for each level, and a line enters with the covariate's value, or else
    with 1. Without classes there is one for each power of the covariate's deviation from `mean`.
    """

    kind: Kind
    trait: int
    name: str  # of its term
    first: int  # equation, counted from 0
    size: int
    classes: Classes | None = None
    levels: Ints | None = None  # the codes that have equations, if not all do
    covariate: Covariate | None = None
    mean: float = 0.0
    part: Part | None = None  # of a genetic effect

    @property
    def equations(self) -> slice:
        return slice(self.first, self.first + self.size)

    @property
    def title(self) -> str:
        """The name, and the coefficient if its term has several."""
        several = self.covariate is not None and self.covariate.multipliers and self.covariate.name
        return f"{self.name} [{several}]" if several else self.name

    def with_values(self, values: Floats) -> "Effect":
        """The same coefficient by name, on another column of values."""
        return replace(
            self, covariate=replace(self.covariate, values=values) if self.covariate else Covariate("", values)
        )

    @property
    def codes(self) -> Ints:
        """Of the levels that have equations."""
        return np.arange(self.size) if self.levels is None else self.levels

    def level_of(self, codes: Ints) -> Ints:
        """For codes of its classes that have equations, the place among them."""
        if self.levels is None or self.classes is None:
            return codes
        level_of_code = np.zeros(len(self.classes.labels), np.int32)
        level_of_code[self.levels] = np.arange(self.size)
        return level_of_code[codes]

    @property
    def level_labels(self) -> Labels:
        """Without classes, the powers."""
        if self.classes is None:
            return Labels(np.arange(1, self.size + 1))
        return self.classes.labels if self.levels is None else self.classes.labels.take(self.levels)


@dataclass(frozen=True)
class Trait:
    name: str
    column: int
    records: int
    mean: float  # taken off its values
    variance: float
    intercept: int | None = None  # the equation that gets the mean back
    categories: tuple[str, ...] = ()  # the words that its values 0, 1 and so on stand for, if any


class Role(Enum):
    RANDOM = "random"
    RESIDUAL = "residual"
    CORRELATION = "correlation"  # of a structure, as the matrix [[1, r], [r, 1]]


@dataclass(frozen=True, eq=False)
class Covariance:
    """What the rows of one (co)variance matrix stand for."""

    role: Role
    title: str
    labels: tuple[str, ...]
    traits: tuple[int, ...] = ()
    effects: tuple[Effect, ...] = ()
    structure: Structure | None = None  # None is independent levels
    correlation: str | None = None  # the name of the matrix that holds the structure's correlation
    lines: Mask | None = None  # those of a residual matrix, if not all
    related: Floats | None = None  # of genetic rows: the relationship of the animals that two name on one record
    basis: Floats | None = None  # B, if the effects hold working columns: the stated effects are B times theirs

    @cached_property
    def elements(self) -> list[tuple[int, int]]:
        """Row and column of positions 1, 2, ...: the upper triangle by rows."""
        return [(i, j) for i in range(len(self.labels)) for j in range(i, len(self.labels))]

    @cached_property
    def positions(self) -> dict[tuple[int, int], int]:
        return {at: k for k, at in enumerate(self.elements, 1)}

    @property
    def is_genetic(self) -> bool:
        return bool(self.effects) and self.effects[0].kind in GENETIC

    def stated(self, matrix: Floats) -> Floats:
        """From the working basis to the user's."""
        return matrix if self.basis is None else _congruent(self.basis, matrix)

    def working(self, matrix: Floats) -> Floats:
        return matrix if self.basis is None else _congruent(np.linalg.inv(self.basis), matrix)

    def share_name(self, row: int) -> str:
        """What its share of the phenotypic variance is called."""
        return part.share_name if self.effects and (part := self.effects[row].part) else "proportion"

    def may_covary(self, i: int, j: int) -> bool:
        if i == j or not self.effects or self.structure is not None:
            return True
        one, other = self.effects[i], self.effects[j]
        return one.classes is other.classes and (one.trait != other.trait or one.covariate is not other.covariate)

    def describe(self, i: int, j: int) -> str:
        if self.role is Role.CORRELATION:
            return "correlation"
        return f"variance of {self.labels[i]}" if i == j else f"covariance of {self.labels[i]} and {self.labels[j]}"


def _congruent(factor: Floats, matrix: Floats) -> Floats:
    product = factor @ matrix @ factor.T
    return (product + product.T) / 2


@dataclass(frozen=True)
class Origin:
    """Where the records came from, for reports."""

    name: str = ""
    left_out: tuple[tuple[str, int], ...] = ()  # causes, each with its number of lines


@dataclass(frozen=True, eq=False)
class Design:
    traits: tuple[Trait, ...]
    effects: tuple[Effect, ...]  # in the order of their equations
    lines: Ints  # their numbers in the data
    values: Floats  # traits x lines, less the trait's mean; NaN where missing
    sorted_by: Classes | None = None
    weights: Floats | None = None  # traits x lines; each divides a residual variance
    residual_classes: Classes | None = None
    reals: Mapping[str, Floats] = field(default_factory=dict)  # the columns that multipliers name
    classes: Mapping[str, Classes] = field(default_factory=dict)
    covariances: Mapping[str, Covariance] = field(default_factory=dict)
    origin: Origin = Origin()

    @property
    def equations(self) -> int:
        return self.effects[-1].equations.stop

    def of_kind(self, *kinds: Kind, trait: int | None = None) -> list[Effect]:
        return [effect for effect in self.effects if effect.kind in kinds and trait in (None, effect.trait)]

    def of_role(self, role: Role) -> dict[str, Covariance]:
        return {name: one for name, one in self.covariances.items() if one.role is role}

    def grouped_effects(self, trait: int | None = None) -> list[tuple[Effect, Structure]]:
        """Those whose first levels are genetic groups."""
        grouped = [(one.effects, one.structure) for one in self.covariances.values() if one.structure]
        return [(e, own) for effects, own in grouped if own.groups for e in effects if trait in (None, e.trait)]

    def valid(self, trait: int) -> Mask:
        return ~np.isnan(self.values[trait])

    def level_sums(self, effect: Effect, values: Floats | None = None) -> Floats:
        """Of some values on the lines, over the records of each level. Without values, their number."""
        counted = self.valid(effect.trait)
        if effect.classes is None:
            return np.full(effect.size, np.count_nonzero(counted) if values is None else 0.0)
        if effect.covariate is not None and any(one.polynomial is None for one in effect.covariate.multipliers):
            counted &= effect.covariate.values != 0
        rows, size = np.flatnonzero(counted), len(effect.classes.labels)
        both = (codes for codes in (effect.classes.codes, effect.classes.second_codes) if codes is not None)
        weights = None if values is None else values[rows]
        return np.sum([np.bincount(codes[rows], weights, size) for codes in both], axis=0)[effect.codes]

    def level_totals(self, effect: Effect) -> tuple[Ints, Floats]:
        """The number of records in each level, and their mean deviation."""
        counts = self.level_sums(effect)
        return counts, self.level_sums(effect, self.values[effect.trait]) / np.maximum(counts, 1)

    def effect_of(self, equation: int) -> Effect:
        return next(effect for effect in self.effects if equation < effect.equations.stop)

    def describe_equation(self, equation: int) -> str:
        effect = self.effect_of(equation)
        level = equation - effect.first
        if effect.classes is None:
            what = effect.title if effect.title != effect.name else f"{effect.name} to the power {level + 1}"
        elif effect.kind in GENETIC:
            is_group = any(one is effect and level < own.groups for one, own in self.grouped_effects())
            which = f"{effect.kind} effect" if effect.covariate is None else effect.title
            what = f"{'genetic group' if is_group else 'ID'} {effect.classes.labels[level]}, {which}"
        else:
            what = f"{effect.title} {effect.classes.labels[level if effect.levels is None else effect.levels[level]]}"
        return f"trait {effect.trait + 1}, {what}"
