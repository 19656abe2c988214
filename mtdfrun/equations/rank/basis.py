"""Covariates that nearly depend on other columns give way to their own parts, and solutions are mapped back."""

from dataclasses import dataclass, field, replace

import numpy as np

from common.arrays import Floats, Ints
from common.design import Design
from common.terms.effects import Covariate, Effect, Kind
from mtdfrun.equations.rank.span import Span


@dataclass(frozen=True)
class Substitute:
    """A new column, the sum of `weights` times the columns of `equations`, which stands in for one of them."""

    trait: int
    replaces: int
    equations: Ints
    weights: Floats
    values: Floats  # on every line


def substitutes(span: Span, trait: int) -> list[Substitute]:
    columns, made = span.columns, []
    for part in (part for part in span.own_parts if not columns.is_group[part.column]):
        weights, values = part.weights * ~columns.is_group, np.zeros(len(columns.design.lines))
        values[columns.rows] = columns.times(weights)
        made.append(Substitute(trait, int(columns.equations[part.column]), columns.equations, weights, values))
    return made


@dataclass(frozen=True)
class EquationBasis:
    """The solver gets the user's equations, with those replaced set to zero, and then one for each substitute."""

    equations: int
    substitutes: list[Substitute] = field(default_factory=list)

    @property
    def replaced(self) -> Ints:
        return np.array([substitute.replaces for substitute in self.substitutes], int)

    @property
    def log_det_shift(self) -> float:
        """What to add to the solver's log|C| to get the user's."""
        return -2 * sum(
            float(np.log(substitute.weights[substitute.equations == substitute.replaces][0]))
            for substitute in self.substitutes
        )

    def for_solver(self, design: Design) -> Design:
        extra = (
            Effect(
                Kind.COVARIATE, substitute.trait, "", self.equations + k, 1, covariate=Covariate("", substitute.values)
            )
            for k, substitute in enumerate(self.substitutes)
        )
        return replace(design, effects=(*design.effects, *extra))

    def to_user(self, solutions: Floats) -> Floats:
        """T s, for a vector or each column of a matrix."""
        result = solutions[: self.equations].copy() if len(solutions) > self.equations else solutions
        for substitute, solution in zip(self.substitutes, solutions[self.equations :]):
            result[substitute.equations] += np.multiply.outer(substitute.weights, solution)
        return result

    def from_user(self, solution: Floats) -> Floats:
        """Returns the solver's solution that `to_user` turns into this one."""
        weights = np.zeros((self.equations, len(self.substitutes)))
        for column, substitute in zip(weights.T, self.substitutes):
            column[substitute.equations] = substitute.weights
        of_substitutes = np.linalg.lstsq(weights[self.replaced], solution[self.replaced])[0]
        return np.concatenate([solution - weights @ of_substitutes, of_substitutes])

    def to_solver(self, sides: Floats) -> Floats:
        """T' b."""
        return np.concatenate(
            [sides, *([substitute.weights @ sides[substitute.equations]] for substitute in self.substitutes)]
        )

    def variances(self, of_solver: Floats, with_substitutes: Floats) -> Floats:
        """The diagonal of T C^- T', from that of C^- and its columns for the substitutes."""
        mapped, result = self.to_user(with_substitutes), of_solver[: self.equations].copy()
        for k, substitute in enumerate(self.substitutes):
            result[substitute.equations] += substitute.weights * (
                mapped[substitute.equations, k] + with_substitutes[substitute.equations, k]
            )
        return result
