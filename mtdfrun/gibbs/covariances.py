"""Draws the (co)variances given the effects, and then given only the effects' directions, which mixes far better."""

import math
from collections.abc import Callable

import numpy as np

from common.arrays import Floats
from common.structures.parameter import Parameter
from mtdfrun.equations.parameters import coordinates_key
from mtdfrun.equations.terms import Term
from mtdfrun.gibbs import kernels
from mtdfrun.gibbs.priors import FreeBlock, InverseWishart, bounded, log_prior, unbounded
from mtdfrun.gibbs.records import Records
from mtdfrun.gibbs.state import State
from mtdfrun.linalg.dense import invert

STEP = 2.5  # of a Metropolis step, over the root of the degrees of freedom
WIDEST_SCALING = 30.0  # in logs


class BlockSteps:
    def __init__(self, records: Records, free: FreeBlock) -> None:
        self.free, members = free, free.block.members
        self.terms = [
            (number, term, np.isin(members, term.block.members))
            for number, term in enumerate(records.terms)
            if term.block.matrix == free.block.matrix and term.block.members[0] in members
        ]
        self.levels = sum(term.rank for _, term, _ in self.terms)
        is_random = any(not term.is_residual for _, term, _ in self.terms)
        rows = np.flatnonzero((free.is_free | (free.start == 0)).all(axis=1) & is_random).tolist()
        self.scalings = [self._scaling(records, row) for row in rows]

    def _scaling(self, records: Records, row: int) -> tuple[int, Floats, float]:
        """A row without held elements, its equations, and the power of their factor in the density of its log."""
        of_row = [(term, term.index[:, present[:row].sum()]) for _, term, present in self.terms if present[row]]
        groups = sum(records.in_use[index[: term.fixed_levels]].sum() for term, index in of_row)
        power = self.free.is_free[row].sum() + groups - self.free.prior.df - len(self.free.start)
        return row, np.sort(np.concatenate([index for _, index in of_row])), float(power)

    def draw(self, state: State) -> None:
        free, whole = self.free, state.matrices[self.free.block.matrix]
        matrix = whole[free.place]
        squares = sum(self._squares(state, *entry, matrix) for entry in self.terms)
        conditional = InverseWishart(free.prior.scale + squares, free.prior.df + self.levels)
        matrix = (
            conditional.draw(state.random) if free.is_whole else self._metropolis(matrix, conditional, state.random)
        )
        for scaling in self.scalings:
            self._rescale(state, matrix, *scaling)
        whole[free.place] = matrix

    def _squares(self, state: State, number: int, term: Term, present: Floats, matrix: Floats) -> Floats:
        """Members that a level lacks are drawn, given those that it has."""
        vector = state.residuals.ravel() if term.is_residual else state.effects
        if len(term.block.members) == len(present):
            return _weighted_squares(state, number, term)
        regression = state.precisions[number].inverse @ matrix[present][:, ~present]
        left = np.linalg.cholesky(matrix[~present][:, ~present] - matrix[~present][:, present] @ regression)
        values = np.empty((len(term.index), len(present)))
        values[:, present] = known = vector[term.index]
        values[:, ~present] = known @ regression + state.random.standard_normal((len(known), len(left))) @ left.T
        return values.T @ values

    def _metropolis(self, matrix: Floats, target: InverseWishart, random: np.random.Generator) -> Floats:
        """One free element at a time."""
        free, place = self.free, self.free.coordinates(matrix)
        value = target.log_density(matrix)[0] + free.jacobian @ place
        for step in np.diag(
            STEP * target.df**-0.5 * random.standard_normal(len(place)) * random.choice([1, 0.3], len(place))
        ):
            if (proposed := free.matrix(place + step)) is not None:
                new = target.log_density(proposed)[0] + free.jacobian @ (place + step)
                if new - value > -random.exponential():
                    matrix, place, value = proposed, place + step, new
        return matrix

    def _rescale(self, state: State, matrix: Floats, row: int, equations: Floats, power: float) -> None:
        """Multiply a row's effects and its deviation by one factor, drawn from its conditional (Liu and Sabatti)."""
        records, both = state.records, (state.effects, state.residuals)
        across, square = kernels.regression_on(
            equations, records.columns, state.residual_precisions, both, state.fitted
        )
        products = (self.free.prior.scale[row] * invert(matrix)[0][row]).tolist()
        squares, shared = products[row], sum(products) - products[row]

        def log_density(log: float) -> float:
            factor = math.exp(log)
            return (
                power * log
                - (squares / 2 / factor + shared) / factor
                + (factor - 1) * (across - (factor - 1) * square / 2)
            )

        factor = math.exp(slice_step(log_density, state.random))
        state.effects[equations] *= factor
        state.residuals[:, records.columns[3][equations[0]]] -= (factor - 1) * state.fitted
        matrix[row] *= factor
        matrix[:, row] *= factor


class CommonVarianceStep:
    """Draws the one variance of a matrix of the form `equal` from its scaled inverse chi-square."""

    scalings = ()

    def __init__(self, records: Records, free: FreeBlock) -> None:
        self.free, self.name = free, free.block.matrix
        self.terms = [(number, term) for number, term in enumerate(records.terms) if term.block.matrix == self.name]

    def draw(self, state: State) -> None:
        squares = sum(_weighted_squares(state, number, term) for number, term in self.terms)
        levels, prior = sum(term.rank for _, term in self.terms), self.free.prior
        variance = InverseWishart(prior.scale + squares, prior.df + levels).draw(state.random).item()
        np.fill_diagonal(state.matrices[self.name], variance)
        state.matrices[coordinates_key(self.name)][:] = variance


def _weighted_squares(state: State, number: int, term: Term) -> Floats:
    squares = term.squares(state.residuals.ravel() if term.is_residual else state.effects)
    return np.tensordot(state.precisions[number].expansion.weights, squares, 1) if term.parameters else squares[0]


def draw_of_structure(state: State, parameter: Parameter) -> None:
    """Draws a structure's parameter by a slice step, from the sums of squares of the terms that share it."""
    sums = [
        (
            term.structure,
            term.index.shape[1],
            np.tensordot(term.squares(state.effects), invert(term.block.of(state.matrices))[0]),
        )
        for term in state.records.terms
        if term.structure and any(other.key == parameter.key for other in term.parameters)
    ]
    start = unbounded(parameter, float(state.matrices[parameter.key]))

    def log_density(step: float) -> float:
        if (value := log_prior(start + step)) > -math.inf:
            point = {**state.matrices, parameter.key: np.array(bounded(parameter, start + step))}
            for structure, members, squares in sums:
                expansion = structure.expansion(point)
                value -= float(members * expansion.log_det + expansion.weights @ squares) / 2
        return value

    state.matrices[parameter.key][...] = bounded(parameter, start + slice_step(log_density, state.random))


def slice_step(log_density: Callable[[float], float], random: np.random.Generator) -> float:
    """Takes a slice sampler's step from 0, by Neal's (2003) stepping out and shrinking."""
    height, low = log_density(0.0) - random.exponential(), -random.random()
    high = low + 1
    while low > -WIDEST_SCALING and log_density(low) > height:
        low -= 1
    while high < WIDEST_SCALING and log_density(high) > height:
        high += 1
    while log_density(place := low + (high - low) * random.random()) < height:
        low, high = (place, high) if place < 0 else (low, place)
    return place
