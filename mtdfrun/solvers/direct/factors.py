"""Reduced-rank and factor-analytic matrices by equations for their factors (Thompson, Cullis, Smith and Gilmour 2003).

The effects of a level are u = Lf + d, where the factors f and the specific effects d are all independent, so the
structure's inverse no longer links every row with every other. The unknowns v are the other effects, d in the place
of u, and then f; the design's equations are Tv. Without specific variances, the equations of d fall away.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

from common.arrays import Floats, Ints
from common.design import Design
from common.forms.loadings import LoadingsForm
from common.structures.parameter import Matrices
from common.terms.covariance import RandomTerm
from mtdfrun.equations.building import summed_rows
from mtdfrun.equations.coefficients import Coefficients, Contributions, contributions
from mtdfrun.equations.parameters import Block, Space, coordinates_key
from mtdfrun.equations.terms import Equations, Term
from mtdfrun.settings import Settings
from mtdfrun.solvers.direct import derivatives, setup
from mtdfrun.solvers.direct.derivatives import SparseFit
from mtdfrun.solvers.last_fit import WithLastFit

SPARSER_FROM = 3  # rows for each factor and one more, from which a factor-analytic matrix gains by this


def factored_terms(design: Design, equations: Equations) -> list[str]:
    """Names the matrices that are to be solved through their factors."""
    return [
        name
        for name, term in design.random_terms.items()
        if isinstance(form := term.form, LoadingsForm)
        and any(part.block.matrix == name for part in equations.terms)
        and (
            form.is_singular
            or (term.structure and not term.structure.groups and form.size >= SPARSER_FROM * (form.order + 1))
        )
    ]


@dataclass(frozen=True)
class _Factored:
    """One matrix. Its loadings are the multipliers from `first_loading` on."""

    name: str
    form: LoadingsForm
    first_loading: int

    @property
    def key(self) -> str:
        """Names the diagonal matrix of its specific variances and then its factors' ones."""
        return f"{self.name}: independent"


class _Multiplied(Coefficients):
    """Each contribution has two multipliers besides its weight. They are loadings, or else the first, which is 1."""

    multipliers: Floats
    by_multiplier: Floats  # the slope of log|C|, which `traces` leaves here

    def __init__(self, products: Ints, parts: Contributions, order: Ints, terms: list[Term]) -> None:
        super().__init__(parts, order, terms)
        self.products = products

    def _to_map(self, weights: Floats) -> Floats:
        self.weights, (weight, first, second) = weights, self.products
        return weights[weight] * self.multipliers[first] * self.multipliers[second]

    def _from_map(self, sums: Floats) -> Floats:
        (weight, first, second), values = self.products, self.multipliers
        twice = 2 * sums * self.weights[weight]
        self.by_multiplier = np.bincount(first, twice * values[second], len(values))
        self.by_multiplier += np.bincount(second, twice * values[first], len(values))
        return np.bincount(weight, sums * values[first] * values[second], len(self.weights))


class FactorEquations(WithLastFit):
    def __init__(
        self, design: Design, equations: Equations, names: list[str], settings: Settings, saved_order: Ints | None
    ) -> None:
        self.equations, self.degrees_of_freedom = equations, equations.degrees_of_freedom
        self.factored: list[_Factored] = []
        size, most = len(equations.in_use), max(design.covariances[name].form.order for name in names)
        # Row k of T has the unknowns sources[k], each times a multiplier. -1 stands for none.
        self.sources, self.loading_of = np.full((size, 1 + most), -1), np.zeros((size, 1 + most), int)
        self.sources[equations.in_use, 0] = np.flatnonzero(equations.in_use)
        self.bundles, self.multiplier_count = setup.bundles_of(design, size), 1
        terms = sorted((t for t in equations.terms if t.block.matrix not in names), key=lambda t: not t.is_residual)
        paired = list(equations.paired)
        for name in names:
            terms += self._add(name, design.random_terms[name], paired)
        unknowns = len(self.bundles)
        in_use = np.append(self.sources[:, 0] >= 0, np.ones(unknowns - size, bool))
        padded = sparse.hstack(
            [equations.matrix, sparse.csr_array((len(equations.observations), unknowns - size))], "csr"
        )
        inner = replace(equations, matrix=padded, terms=terms, in_use=in_use, paired=paired)
        parts, products = self._contributions(inner)
        self.inner = setup.assembled(
            inner, parts, self.bundles, settings, saved_order, 1, partial(_Multiplied, products)
        )
        self.method = f"{self.inner.method}, for the factors of {' and '.join(names)}"
        self.work = self.inner.work
        self.engine, self.order, self.memory_with_errors = (
            self.inner.engine,
            self.inner.order,
            self.inner.memory_with_errors,
        )

    def _add(self, name: str, random: RandomTerm, paired: list[tuple[Ints | slice, Ints | slice]]) -> list[Term]:
        """Gives a matrix's factors their equations, and returns its independent terms."""
        form, structure = random.form, random.structure
        assert isinstance(form, LoadingsForm)
        self.factored.append(factored := _Factored(name, form, self.multiplier_count))
        self.multiplier_count += form.size * form.order
        by_pattern = [term for term in self.equations.terms if term.block.matrix == name]
        levels, start = sum(len(term.index) for term in by_pattern), 0
        factors = len(self.bundles) + np.arange(form.order * levels).reshape(form.order, levels).T
        for term in by_pattern:
            self.sources[term.index, 1 : 1 + form.order] = factors[start : (start := start + len(term.index)), None]
            places = term.block.members[:, None] * form.order + np.arange(form.order)
            self.loading_of[term.index, 1 : 1 + form.order] = factored.first_loading + places
        rows = [np.arange(effect.first, effect.equations.stop) for effect in random.effects]
        paired += [(row, row) for row in rows] + [(rows[i], rows[j]) for i, j in summed_rows(random) if structure]
        everyone = np.concatenate(rows)
        self.bundles[everyone] = self.bundles.max() + 1 + np.arange(len(everyone))
        self.bundles = np.append(self.bundles, self.bundles.max() + 1 + np.tile(np.arange(levels), form.order))
        if form.is_singular:
            self.sources[everyone, 0] = -1
        members = [*enumerate([] if form.is_singular else rows), *enumerate(factors.T, form.size)]
        return [Term(Block(factored.key, np.array([k])), index[:, None], False, structure) for k, index in members]

    def _contributions(self, inner: Equations) -> tuple[Contributions, Ints]:
        """Returns the elements of T'CT, and for each of their weights the weight in C and the two multipliers."""
        extra = np.arange(len(self.sources), len(inner.in_use))
        kept = np.append(np.flatnonzero(self.equations.in_use), extra)
        parts = contributions(inner, kept)
        rows, columns, place = kept[parts.rows], kept[parts.columns], np.cumsum(inner.in_use) - 1
        sources = np.vstack(
            [self.sources, np.pad(extra[:, None], [(0, 0), (0, self.sources.shape[1] - 1)], constant_values=-1)]
        )
        loading_of = np.pad(self.loading_of, [(0, len(extra)), (0, 0)])
        residuals = (term for term in inner.terms if term.is_residual)
        of_records = parts.weights < sum(term.part_count * math.comb(term.index.shape[1] + 1, 2) for term in residuals)
        pieces, count = [], self.multiplier_count
        for a, b in product(range(sources.shape[1]), repeat=2):
            first, second = sources[rows, a], sources[columns, b]
            wanted = (first >= 0) & (second >= 0) & (of_records | (a == b == 0)) & ((rows != columns) | (a >= b))
            first, second, row, column = first[wanted], second[wanted], rows[wanted], columns[wanted]
            keys = (parts.weights[wanted].astype(np.int64) * count + loading_of[row, a]) * count + loading_of[column, b]
            pieces.append(
                (place[first], place[second], keys, parts.values[wanted] * (1 + ((first == second) & (row != column))))
            )
        rows, columns, keys, values = map(np.concatenate, zip(*pieces))
        keys, weights = np.unique(keys, return_inverse=True)
        products = np.array([keys // count**2, keys // count % count, keys % count])
        return Contributions(
            rows.astype(np.int32), columns.astype(np.int32), weights.astype(np.int32), values, len(keys)
        ), products

    def _fitted(self, matrices: Matrices) -> SparseFit:
        multipliers, independent = [np.ones(1)], {}
        for factored in self.factored:
            loadings, specific = factored.form.split(matrices[coordinates_key(factored.name)])
            multipliers.append(loadings.ravel())
            variances = np.ones(sum(loadings.shape))
            variances[: len(specific)] = specific
            independent[factored.key] = np.diag(variances)
        inner, used = self.inner, self.sources >= 0
        self.coefficients.multipliers = np.concatenate(multipliers)
        self.weights = self.coefficients.multipliers[self.loading_of] * used
        starts = np.append(0, used.sum(axis=1).cumsum())
        self.map = sparse.csr_array((self.weights[used], self.sources[used], starts), (len(used), len(self.bundles)))
        inner.equations = replace(inner.equations, matrix=self.equations.matrix @ self.map)
        fit = inner.at({**matrices, **independent})
        precisions = self.equations.precisions(matrices)
        return SparseFit(
            matrices, fit.minus2logl, fit.quadratic, self.map @ fit.solution, fit.residuals, precisions, []
        )

    @property
    def coefficients(self) -> _Multiplied:
        assert isinstance(self.inner.coefficients, _Multiplied)
        return self.inner.coefficients

    def gradient(self, space: Space) -> Floats:
        """A loading acts through T: on log|C|, and on y'Py by -2 e'R^-1 W dT v."""
        inner, fit, gradient = self.inner, self.inner.fit, np.zeros(len(space.free))
        by_variance = {factored.key: np.zeros(factored.form.size + factored.form.order) for factored in self.factored}
        for term, precision, squares, traces in zip(inner.equations.terms, fit.precisions, fit.squares, inner.traces()):
            if term.block.matrix in by_variance:
                by_variance[term.block.matrix][term.block.members] = derivatives.slope_by_matrix(
                    term, precision, squares + traces
                )[0]
                derivatives.add_by_structure(gradient, space, term, precision, squares + traces)
            else:
                derivatives.add_expected(gradient, space, term, precision, squares + traces)
        sums = self.equations.matrix.T @ inner.equations.weigh(fit.precisions, fit.residuals)
        products = sums[:, None] * fit.solution[self.sources] * (self.sources >= 0)
        by_loading = self.coefficients.by_multiplier - 2 * np.bincount(
            self.loading_of.ravel(), products.ravel(), self.multiplier_count
        )
        for factored in self.factored:
            form, numbers = factored.form, space.numbers_of(coordinates_key(factored.name))
            slopes = np.append(
                by_loading[factored.first_loading :][: form.size * form.order], by_variance[factored.key]
            )
            gradient[numbers] = slopes[: len(numbers)]
        return gradient

    def average_information(self, space: Space) -> Floats:
        return derivatives.average_information(
            space, self.equations, self.fit, lambda sides: sides.T @ self.solve(sides)
        )

    def solve(self, sides: Floats) -> Floats:
        return self.map @ self.inner.solve(self.map.T @ sides)

    def error_variances(self) -> Floats:
        variances, mixed = self.inner.error_variances()[: len(self.sources)].copy(), self.sources[:, 1] >= 0
        variances[mixed] = self.error_blocks(np.flatnonzero(mixed)[:, None])[:, 0, 0].clip(0)
        return variances

    def error_blocks(self, index: Ints) -> Floats:
        sources, weights = self.sources[index], self.weights[index]
        blocks = self.inner.error_blocks(sources.reshape(len(index), -1)).reshape(*sources.shape, *sources.shape[1:])
        return np.einsum("lia,liajb,ljb->lij", weights, blocks, weights)
