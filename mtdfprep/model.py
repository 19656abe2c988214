"""A model as terms on the columns of a table, counted from 0. The dialogue and the model string both write one."""

from dataclasses import dataclass
from enum import Enum

from common.design import Kind
from common.roles import Part


class Shape(Enum):
    AS_IT_STANDS = "cov"
    POWERS = "poly"  # of the deviation from the mean
    LEGENDRE = "leg"


@dataclass(frozen=True)
class Regressor:
    column: int
    shape: Shape
    order: int = 1
    limits: tuple[float, float] | None = None  # mapped to -1 and 1; by default the range on the trait's records


@dataclass(frozen=True)
class Term:
    kind: Kind
    trait: int
    name: str
    classes: tuple[int, ...] = ()  # each combination of these is a level; none is one level for all
    coefficients: tuple[Regressor | int, ...] = ()  # multiplied together; a number is a column of classes
    matrix: str = ""  # of a random term
    is_intercept: bool = False
    factors: tuple[str, ...] = ()  # of a fixed term, as they are written
    part: Part | None = None  # of a genetic term

    @property
    def label_columns(self) -> list[int]:
        return [*self.classes, *(one for one in self.coefficients if isinstance(one, int))]

    @property
    def regressors(self) -> list[Regressor]:
        return [one for one in self.coefficients if isinstance(one, Regressor)]


@dataclass(frozen=True)
class Response:
    name: str
    column: int
    missing: float | None = None
    weights: int | None = None


@dataclass(frozen=True)
class Model:
    responses: tuple[Response, ...]
    terms: tuple[Term, ...]  # in the order of their equations
    residual_by: int | None = None

    @property
    def label_columns(self) -> set[int]:
        found = {column for term in self.terms for column in term.label_columns}
        return found if self.residual_by is None else found | {self.residual_by}

    @property
    def real_columns(self) -> set[int]:
        found = {column for one in self.responses for column in (one.column, one.weights) if column is not None}
        return found | {regressor.column for term in self.terms for regressor in term.regressors}
