"""From a design and priors to a posterior: the engine behind `sample`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from common.errors import ModelError, TooLargeError
from mtdfrun.analysis import Analysis
from mtdfrun.equations import checks
from mtdfrun.equations.conditioning import working_solutions
from mtdfrun.equations.identifiability import confounded_variances, without_idle_covariances
from mtdfrun.equations.rank.constraints import find_constraints
from mtdfrun.equations.rank.span import Span
from mtdfrun.gibbs.choice import choose
from mtdfrun.gibbs.conditional import SampledModel
from mtdfrun.gibbs.driver import Elsewhere, Run
from mtdfrun.gibbs.interface import Sampler, Schedule
from mtdfrun.gibbs.posterior import Posterior
from mtdfrun.gibbs.priors import InverseWishart, with_defaults
from mtdfrun.gibbs.thresholds import Categories, extreme_classes, with_unit_residuals
from mtdfrun.linalg.dense import NotPositiveDefinite
from mtdfrun.linalg.threads import blas_threads
from mtdfrun.results.outcome import Outcome
from mtdfrun.settings import Advice, Settings
from mtdfrun.solvers.abilities import SAMPLING, require_ability
from mtdfrun.solvers.structures import with_checked_structures

HELD_UP = 0.3  # a posterior median of this share of a default scale owes much to it


@dataclass(frozen=True)
class Recipe:
    """All that any process needs to make the same sampler."""

    model: SampledModel
    schedule: Schedule
    settings: Settings

    def sampler(self) -> Sampler:
        return choose(self.model, self.schedule.sampler, self.settings, np.random.default_rng([self.schedule.seed, 0]))


class BayesianAnalysis(Analysis):
    def sample(
        self,
        given: Mapping[str, InverseWishart],
        categorical: Sequence[Categories],
        schedule: Schedule,
        earlier: Mapping[str, Any] | None = None,
        on_workers: Callable[[Recipe], Elsewhere] | None = None,
    ) -> Outcome:
        """BLAS gets one thread, as its sums would otherwise depend on their number. Chains share the threads."""
        try:
            with blas_threads(1):
                model = self._model(given, categorical, schedule)
                recipe = Recipe(model, schedule, replace(self.settings, advice=Advice(), threads=1))
                run = Run(recipe.sampler(), schedule)
                if earlier:
                    run.restore(earlier)
                run.go(self.settings.threads, self.observer, on_workers and on_workers(recipe))
        except (TooLargeError, NotPositiveDefinite) as problem:
            raise self._refusal(problem) from None
        finally:
            self.observer.pause()
        return self._outcome(model, run)

    def _model(
        self, given: Mapping[str, InverseWishart], categorical: Sequence[Categories], schedule: Schedule
    ) -> SampledModel:
        sampler = schedule.sampler if self.space.free or schedule.sampler != "auto" else "block"
        require_ability(self.space, SAMPLING, sampler, *["thresholds"] * bool(categorical))
        self.warn(checks.absent_effects(self.space))
        self.space, idle = without_idle_covariances(with_unit_residuals(self.space, categorical))
        self.warn([*idle, *confounded_variances(self.space, self.settings.advice.hold_or_leave_out)])
        if not (
            self.space.free or schedule.iterations or any(len(categories.values) > 2 for categories in categorical)
        ):
            raise ModelError("no (co)variance is left to draw, so nothing tells when to stop. Give --iterations.")
        self.space = self.space.on(with_checked_structures(self.design, self.settings.memory))
        own_variation = partial(checks.require_own_variation, self.space)

        def inspect(trait: int, span: Span) -> None:
            if all(categories.trait != trait for categories in categorical):
                own_variation(trait, span)

        constraints = find_constraints(self.design, (), self.settings.memory, inspect)
        self.warn(checks.constraint_warnings(self.design, constraints))
        self.warn(warning for categories in categorical for warning in extreme_classes(self.design, categories))
        priors = with_defaults(self.space, given)
        self.warn(
            f"the prior of {name} is not used, as none of its elements is drawn."
            for name in given
            if name not in priors
        )
        return SampledModel(self.space, priors, categorical, constraints)

    def _outcome(self, model: SampledModel, run: Run) -> Outcome:
        size, course, sampler = self.design.equations, run.course, run.sampler
        effects, variances = run.effects()
        of_markers = effects[size:].reshape(self.design.most_markers, -1) if len(effects) > size else None
        draws = np.array(run.draws).transpose(1, 0, 2)
        posterior = Posterior(
            self.space,
            model.priors,
            model.categorical,
            draws,
            course,
            run.schedule.seed,
            sampler.name,
            sampler.method,
            of_markers,
        )
        self.warn(_held_up(posterior))
        means = self.space.matrices(posterior.points.mean(axis=0))
        outcome = Outcome(
            self.space,
            means,
            model.constraints,
            working_solutions(self.design, effects[:size]),
            self.warnings,
            self.settings,
        )
        return replace(outcome, error_variances=variances[:size], posterior=posterior)


def _held_up(posterior: Posterior) -> Iterator[str]:
    for p, median in zip(posterior.space.free, np.median(posterior.points, axis=0)):
        prior = posterior.priors.get(p.matrix)
        if prior and prior.is_default and p.rows[0] == p.rows[1] and median < HELD_UP * prior.scale[p.rows]:
            yield (
                f"the {p.title} is far below the scale of its default prior, which holds it up. "
                f"Give {p.matrix} a prior with a smaller scale."
            )
