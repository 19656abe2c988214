"""Everything that a run found."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from common.arrays import Floats, Mask
from common.design import Design
from common.structures.parameter import Matrices
from common.terms.effects import Effect
from mtdfrun.equations.building import fitted_deviations
from mtdfrun.equations.conditioning import stated_solutions
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.rank.constraints import Constraints
from mtdfrun.inference.predictions import Predictions, predict
from mtdfrun.inference.sampling import Sampling
from mtdfrun.inference.standard_errors import Uncertainty
from mtdfrun.search.estimation import Estimation
from mtdfrun.settings import Settings
from mtdfrun.solvers.interface import Fit
from mtdfrun.solvers.iterated import Iterated

if TYPE_CHECKING:
    from mtdfrun.gibbs.posterior import Posterior
    from mtdfrun.inference.reliability.approximation import Approximation


@dataclass
class Outcome:
    space: Space
    matrices: Matrices  # these, and the deviations, are in the basis of the space's design
    constraints: Constraints
    deviations: Floats  # the solutions for the records less their means
    warnings: list[str]
    settings: Settings
    fit: Fit | None = None  # unless iterated
    sampling: Sampling | None = None
    error_variances: Floats | None = None  # of `solution`
    iterated: Iterated | None = None
    estimation: Estimation | None = None
    uncertainty: Uncertainty | None = None  # also in a continuation from a converged search
    posterior: "Posterior | None" = None  # then the matrices, solutions and error variances are its moments
    minus2logl: float | None = None
    approximation: "Approximation | None" = None  # then the error variances are from it

    @property
    def design(self) -> Design:
        return self.space.design

    @property
    def equations(self) -> int:
        """Counts the unknowns, of which a matrix of reduced rank has only those of its factors."""
        singular = (term for term in self.design.random_terms.values() if term.form.is_singular)
        return self.design.equations - sum(
            sum(e.size for e in term.effects)
            - term.form.order * len(np.unique(np.concatenate([e.codes for e in term.effects])))
            for term in singular
        )

    @property
    def is_final(self) -> bool:
        """Tells whether every criterion was met and any search is shown to be at a maximum."""
        return self.met_criteria is not False and (self.estimation is None or self.estimation.verdict.at_maximum)

    @property
    def met_criteria(self) -> bool | None:
        """Tells whether every search, chain and iteration met its criterion, or returns None if there was none."""
        states = [run.course.met_criterion for run in (self.estimation, self.posterior) if run]
        states += [self.iterated.met_criterion] if self.iterated else []
        return all(states) if states else None

    @property
    def fixed_rank(self) -> int:
        assert self.sampling is not None
        return self.sampling.equations.records - self.sampling.equations.degrees_of_freedom

    @cached_property
    def solution(self) -> Floats:
        """Returns a solution on the user's scale, with each trait's mean in its intercept, if it has one."""
        with_intercept = [trait for trait in self.design.traits if trait.intercept is not None]
        solution = stated_solutions(self.design, self.deviations.copy() if with_intercept else self.deviations)
        for trait in with_intercept:
            solution[trait.intercept] += trait.mean
        return solution

    @cached_property
    def estimates(self) -> Matrices:
        """The matrices on the user's scale."""
        return self.space.stated(self.matrices)

    @cached_property
    def predictions(self) -> list[Predictions]:
        return predict(self.design, self.estimates, self.solution, self.error_variances)

    @property
    def on_liability(self) -> list[int]:
        return [categories.trait for categories in self.posterior.categorical] if self.posterior else []

    def fitted_and_residuals(self, trait: int) -> tuple[Floats, Floats]:
        """Returns fitted values and residuals where the trait is valid.

        A liability is not observed, and has no residuals.
        """
        design, rows = self.design, np.flatnonzero(self.design.valid(trait))
        fitted = fitted_deviations(design, trait, self.deviations)
        observed = np.nan if trait in self.on_liability else design.values[trait][rows]
        return fitted + design.traits[trait].mean, observed - fitted

    def comparable(self, effect: Effect) -> tuple[Mask, Mask]:
        """The levels whose differences are estimable, and those of which anything is known."""
        if (loose := self.constraints.loose.get(effect.first)) is None:
            return (everyone := np.ones(effect.size, bool)), everyone
        return ~loose.is_loose, ~loose.is_unknown

    def is_zeroed(self, equations: slice) -> Mask:
        return np.isin(np.arange(equations.start, equations.stop), self.constraints.zeroed)
