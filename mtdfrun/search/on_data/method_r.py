"""Method R: the (co)variances at which predictions from all records regress by 1 on those from a random half.

The method is that of Reverter et al. (1994), with the secant iteration of Misztal's notes.

A round solves that for one half, by the secant method. A covariance's regression is measured against the
two variances, as its own denominator may be 0. The residual variance makes y'Py its degrees of freedom.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from common.arrays import Floats, Mask
from mtdfrun.inference.standard_errors import Uncertainty
from mtdfrun.search.interface import State
from mtdfrun.search.on_data.interface import SearchOnData
from mtdfrun.search.verdict import Verdict, boundaries
from mtdfrun.settings import Observer, Plan
from mtdfrun.solvers.monte_carlo.surface import OF_DATA, IteratedSurface

TOLERANCE, MOST_STEPS = 1e-5, 40  # of the regressions
DIFFERENCE, LONGEST, SHORT = 0.01, 1.0, 0.3  # steps in a log variance or a correlation
LEAST_SHARE, MOST_CORRELATION = 5e-5, 0.99995
Regressions = Callable[[Floats], Floats]


def secant_step(points: Floats, regressions: Floats) -> Floats:
    """Steps from the last of n + 1 points to where the plane through them has all regressions 1."""
    steps, changes = np.diff(points, axis=0).T, np.diff(regressions, axis=0).T
    return steps @ np.linalg.lstsq(changes, 1 - regressions[-1], rcond=None)[0]


class MethodR(SearchOnData):
    """The measure is the largest distance of a regression from 1, for the last half."""

    def __init__(self, surface: IteratedSurface, plan: Plan, state: State | None, observer: Observer) -> None:
        super().__init__(surface, plan, state, observer)
        state, space = state or {}, self.space
        self.found: list[list[float]] = state.get("found", [])
        self.failed, self.at_bounds = state.get("failed", 0), state.get("at_bounds", 0)
        self.samples, self.is_variance = len(self.found), np.array([p.is_variance for p in space.free])

    def meets_criterion(self, criterion: float) -> bool:
        return self.samples >= self.plan.subsets

    def round(self) -> None:
        self.best = self.best if self.rounds else self.rescaled(self.best)
        self.rounds += 1
        random, lines = np.random.default_rng([self.plan.seed, self.rounds]), len(self.surface.design.lines)
        if (point := self._solve(self._regressions_on(random.permutation(lines) < lines // 2))) is None:
            self.failed += 1
            self.stalled = self.failed > self.plan.subsets
            return
        self.found.append(point.tolist())
        self.samples, self.best = len(self.found), np.mean(self.found, axis=0)
        self.at_bounds += bool(boundaries(self.space, point))

    def _regressions_on(self, lines: Mask) -> Regressions:
        space, surface, half, start = self.space, self.surface, self.surface.with_some_records(lines), None

        def regressions(place: Floats) -> Floats:
            nonlocal start
            fit = surface.at(matrices := space.matrices(self._point(place)))
            start = partial = surface.solver(matrices, half).of_records(OF_DATA, start)
            slopes = np.full(len(place), fit.quadratic / surface.degrees_of_freedom)
            for term, precision in (pair for pair in zip(surface.terms, fit.precisions) if not pair[0].is_residual):
                of_part, whole = partial[term.index], surface.last[2][term.index]
                weighed = (
                    term.structure.inverse_times(of_part, term.structure.weighted(precision.expansion.weights))
                    if term.structure
                    else of_part
                )
                rise, spread = weighed.T @ (whole - of_part), np.sqrt((weighed * of_part).sum(axis=0).clip(1e-300))
                numbers, rows, columns = space.within(*term.block)
                slopes[numbers] = 1 + ((rise + rise.T) / 2 / np.outer(spread, spread))[rows, columns]
            self.observer.progress(f"subset {self.samples + 1} of {self.plan.subsets}   off by {self.measure:.1e}")
            return slopes

        return regressions

    def _solve(self, regressions: Regressions) -> Floats | None:
        """A parameter that its regression pushes against a bound stays there."""
        variances = np.log(self.space.scales(self.best) ** self.is_variance)
        low = np.where(self.is_variance, variances + np.log(LEAST_SHARE), -MOST_CORRELATION)
        high = np.where(self.is_variance, variances + 5, MOST_CORRELATION)
        place, was_free = self._place(self.best).clip(low, high), np.zeros(0, bool)
        history: list[tuple[Floats, Floats]] = []
        for _ in range(MOST_STEPS):
            here = regressions(place)
            free = ~(((place <= low) & (here < 1)) | ((place >= high) & (here > 1)))
            self.measure = float(np.abs(here - 1)[free].max(initial=0))
            if self.measure < TOLERANCE:
                return self._point(place)
            if not (history and np.array_equal(free, was_free)):
                near = place + (DIFFERENCE * np.eye(len(place)) * np.where(self.is_variance, 1, -np.sign(place)))[free]
                history = [
                    (permitted, regressions(permitted))
                    for permitted in (self._permissible(place, neighbour - place) for neighbour in near)
                ]
            history, was_free = [*history[-free.sum() :], (place, here)], free
            places, values = map(np.array, zip(*history))
            step = np.where(free, secant_step(places, values[:, free]), 0.0)
            if step @ (here - 1) < 0 and len(place) <= 2:  # the plane leads away from the only root
                step = np.where(free, np.sign(here - 1), 0.0) * (np.abs(here - 1) >= self.measure / 2)
            history = history if np.abs(step).max() < SHORT else []
            step /= max(np.abs(step * np.where(self.is_variance, 1, 3)).max() / LONGEST, 1)
            place = self._permissible(place, (place + step).clip(low, high) - place).clip(low, high)
        return None

    def _permissible(self, place: Floats, step: Floats) -> Floats:
        trials = (place + step / 2**k for k in range(30))
        return next((trial for trial in trials if self.space.permissible(self._point(trial))), place)

    def _place(self, point: Floats) -> Floats:
        return np.where(self.is_variance, np.log(np.abs(point) + 1e-300), point / self._units(point))

    def _point(self, place: Floats) -> Floats:
        return np.where(self.is_variance, np.exp(place), place * self._units(np.exp(place)))

    def _units(self, variances: Floats) -> Floats:
        matrices = self.space.matrices(variances)
        return np.sqrt([matrices[name][i, i] * matrices[name][j, j] for name, (i, j), *_ in self.space.free])

    def assess(self) -> tuple[Uncertainty, Uncertainty, Verdict]:
        unit, count = self.space.scales(self.best), self.samples
        deviations = (
            (np.reshape(self.found, (count, len(unit))) - self.best).T / unit[:, None] / max(count - 1, 1) ** 0.5
        )
        errors = Uncertainty(self.space, self.best, unit, deviations, np.eye(len(unit))[:, : len(unit) * (count < 2)])
        verdict = Verdict(0.0, boundaries(self.space, self.best), self.meets_criterion(0))
        return errors, replace(errors, sound=deviations / max(count, 1) ** 0.5), verdict

    def remarks(self) -> tuple[str, ...]:
        counts = {"had no solution and were left out": self.failed, "ended on a boundary": self.at_bounds}
        advice = "Method R needs many records; for these data use --search ai."
        return tuple(f"{count} of {self.rounds} subsets {what}. {advice}" for what, count in counts.items() if count)

    def state(self) -> State:
        return {name: getattr(self, name) for name in ("rounds", "failed", "at_bounds")} | {"found": list(self.found)}
