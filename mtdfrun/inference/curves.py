"""Variances, heritabilities, correlations and breeding values at points of a random regression."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from common.design import Design
from common.structures.parameter import Matrices
from common.terms.covariance import RandomTerm
from common.terms.effects import Classes
from common.terms.roles import SIRE_SHARE
from mtdfrun.equations.moments import overlap
from mtdfrun.inference.points import Point
from mtdfrun.inference.ratios import PHENOTYPIC, correlations, counted_shares


@dataclass(frozen=True)
class CurveRows:
    """The rows of one matrix that one trait takes from one column, such as the coefficients of its direct effect."""

    matrix: str
    layout: RandomTerm
    rows: list[int]
    name: str

    def coefficients(self, points: Sequence[Point]) -> Floats:
        """Points x rows, in the basis of the matrix."""
        return _coefficients(self.layout, points)[:, self.rows]

    def of(self, matrices: Matrices) -> Floats:
        return matrices[self.matrix][np.ix_(self.rows, self.rows)]

    def stated(self, matrices: Matrices) -> Floats:
        return self.layout.stated(matrices[self.matrix])[np.ix_(self.rows, self.rows)]

    @property
    def share(self) -> float:
        """Returns how much of its variance on a record counts as its own."""
        return float(counted_shares(self.layout, overlap(self.layout))[self.rows[0]])

    @property
    def varies(self) -> bool:
        return any(self.layout.effects[k].covariate for k in self.rows)


def _of_variances(design: Design) -> dict[str, RandomTerm]:
    return {name: term for name, term in design.random_terms.items() if not term.effects[0].is_curve}


def sources(design: Design, trait: int) -> Iterator[CurveRows]:
    for matrix, layout in _of_variances(design).items():
        by_column: dict[Classes | None, list[int]] = {}
        for k, effect in enumerate(layout.effects):
            if effect.trait == trait:
                by_column.setdefault(effect.classes, []).append(k)
        for classes, rows in by_column.items():
            yield CurveRows(
                matrix, layout, rows, f"{matrix}({classes.name})" if classes and layout.is_genetic else matrix
            )


def variances_at(design: Design, points: Sequence[Point]) -> tuple[list[tuple[str, str]], Callable[[Matrices], Floats]]:
    """The effect and quantity of each row, and the function that gives quantities x points. For one trait."""
    trait = points[0].trait
    by_source = [(source, source.coefficients(points)) for source in sources(design, trait)]
    random = {name: (overlap(term), _coefficients(term, points)) for name, term in _of_variances(design).items()}
    shares = [(k, source.layout.share_name(source.rows[0]), 1) for k, (source, _) in enumerate(by_source)]
    shares += [(k, "heritability", 4) for k, name, _ in shares if name == SIRE_SHARE]

    def compute(matrices: Matrices) -> Floats:
        parts = [_quadratic(coefficients, source.of(matrices)) * source.share for source, coefficients in by_source]
        residual = np.array([sum(n * matrices[name][trait, trait] for name, n in p.residuals.items()) for p in points])
        total = sum((_quadratic(c, matrices[name] * related) for name, (related, c) in random.items()), residual)
        return np.array([*parts, residual, total, *(factor * parts[k] / total for k, _, factor in shares)])

    names = [(name, "variance") for name in (*(source.name for source, _ in by_source), "residual", PHENOTYPIC)]
    return [*names, *((by_source[k][0].name, quantity) for k, quantity, _ in shares)], compute


def correlations_between(source: CurveRows, points: Sequence[Point]) -> Callable[[Matrices], Floats]:
    coefficients = source.coefficients(points)
    return lambda matrices: correlations(coefficients @ source.of(matrices) @ coefficients.T)


def eigenvalues(matrix: Floats) -> Callable[[Floats], Floats]:
    """Returns a function of matrices near this one: their eigenvalues, the largest first, and the shares of the sum."""
    vectors = np.linalg.eigh(matrix)[1][:, ::-1].T

    def compute(near: Floats) -> Floats:
        values = _quadratic(vectors, near)
        return np.array([values, values / values.sum()])

    return compute


def _coefficients(layout: RandomTerm, points: Sequence[Point]) -> Floats:
    stated = np.array([[point.coefficient(effect) for effect in layout.effects] for point in points])
    return stated if layout.basis is None else stated @ layout.basis


def _quadratic(coefficients: Floats, matrix: Floats) -> Floats:
    return np.einsum("pi,ij,pj->p", coefficients, matrix, coefficients)
