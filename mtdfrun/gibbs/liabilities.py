"""Draws the thresholds with the liabilities integrated out, as Cowles does, and then the liabilities."""

import numpy as np

from common.arrays import Floats
from common.design import Design
from mtdfrun.equations.starting_values import RESIDUAL_SHARE
from mtdfrun.gibbs import kernels
from mtdfrun.gibbs.records import Records
from mtdfrun.gibbs.state import State
from mtdfrun.gibbs.thresholds import Categories

STEP = 2.0  # standard errors of a threshold


class Liabilities:
    def __init__(self, design: Design, records: Records, categories: Categories) -> None:
        self.categories, self.intercept = categories, design.traits[categories.trait].intercept
        order = np.argsort(categories.codes, kind="stable")
        self.lines = np.flatnonzero(design.valid(trait := categories.trait))[order]
        self.roots = np.ones(len(order)) if design.weights is None else np.sqrt(design.weights[trait, self.lines])
        self.observed = trait, self.lines, categories.codes[order], self.roots, records.patterns
        counts, shares = np.bincount(categories.codes), categories.shares
        self.runs = list(map(slice, np.cumsum(counts) - counts, np.cumsum(counts)))
        information = len(order) * categories.densities**2 * (1 / shares[:-1] + 1 / shares[1:])
        self.moved = range(2 - int(records.in_use[self.intercept]), len(counts) if len(counts) > 2 else 0)
        self.steps = STEP / np.sqrt(information * np.mean(self.roots**2))

    def first_bounds(self) -> Floats:
        """The thresholds, between the two infinities."""
        quantiles = self.categories.quantiles
        return np.concatenate([[-np.inf], (quantiles - quantiles[0]) / RESIDUAL_SHARE**0.5, [np.inf]])

    def draw(self, state: State, bounds: Floats) -> None:
        means, deviations = kernels.conditional_normals(
            self.observed, state.residual_precisions, state.values, state.residuals
        )
        for k in self.moved:
            self._move_threshold(k, bounds, means, deviations, state.random)
        seed = int(state.random.random() * 2**32)
        kernels.draw_liabilities(self.observed, (means, deviations), bounds, (state.values, state.residuals), seed)
        if shift := bounds[1]:  # the first threshold has moved too, which the intercept now takes up
            bounds -= shift
            state.effects[self.intercept] -= shift
            state.values[self.lines, self.categories.trait] -= shift * self.roots

    def _move_threshold(
        self, k: int, bounds: Floats, means: Floats, deviations: Floats, random: np.random.Generator
    ) -> None:
        below, above = self.runs[k - 1 : k + 1]

        def log_chance(threshold: float) -> float:
            of_lower = kernels.log_chances(means[below], deviations[below], bounds[k - 1], threshold)
            return of_lower + kernels.log_chances(means[above], deviations[above], threshold, bounds[k + 1])

        proposed = bounds[k] + self.steps[k - 1] * random.standard_normal()
        if (
            bounds[k - 1] < proposed < bounds[k + 1]
            and log_chance(proposed) - log_chance(bounds[k]) > -random.exponential()
        ):
            bounds[k] = proposed
