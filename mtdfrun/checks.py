"""Checks of the model and its constraints, made before the long work starts."""

from collections.abc import Iterator

import numpy as np

from common.errors import UserError, first_few
from common.files import names
from common.files.model import Kind, Model
from mtdfrun.dependencies import Constraints
from mtdfrun.inputs import Inputs
from mtdfrun.likelihood import Likelihood
from mtdfrun.outcome import describe_equation
from mtdfrun.parameters import Matrices
from mtdfrun.questions.run import Answers, Option

ROUNDING = 1e-11  # of a trait's standard deviation


def model_warnings(inputs: Inputs, answers: Answers) -> Iterator[str]:
    space, checkpoint = answers.start.space, answers.start.checkpoint
    if inputs.supplied_by_user:
        yield f"{names.A_INVERSE} is not the file that mtdfnrm wrote. Its coefficients are used as your own."
    for k, trait in enumerate(inputs.model.traits):
        if not any(effect.trait == k for effect in inputs.model.of_kind(Kind.FIXED)):
            yield f"{trait.name} has no fixed effect, so no mean is fitted."
    for name, layout in space.layout.items():
        for k, variance in enumerate(space.start[name].diagonal()):
            if variance == 0:
                yield f"the {layout.title} {layout.describe(k, k)} is 0, so that effect is left out of the model."
    if answers.option != Option.ESTIMATE and checkpoint and not checkpoint.converged:
        yield f"the (co)variances in {names.CHECKPOINT} come from a search that had not converged."


def constraint_warnings(inputs: Inputs, constraints: Constraints) -> Iterator[str]:
    if constraints.excess:
        yield (
            f"too many constraints: {constraints.excess} of yours remove no dependency. They change the model, "
            "and with it -2 log L and the solutions. Answer 0 constraints to have dependencies found for you."
        )
    regressions = sum(effect.size for effect in inputs.model.of_kind(Kind.COVARIATE))
    if lost := [f"{k + 1} ({describe_equation(inputs, k)})" for k in constraints.automatic if k < regressions]:
        yield f"a covariate is constant or depends on other effects, so it is set to zero: equation {first_few(lost)}."


def require_variation_left(model: Model, likelihood: Likelihood, matrices: Matrices) -> None:
    """Where the fixed effects fit a trait exactly, the likelihood has no maximum. Each trait is fitted alone."""
    design, inverses = likelihood.design, likelihood.at(matrices).inverses
    of_trait = np.repeat(np.arange(len(model.traits)), [trait.records for trait in model.traits])
    for k, trait in enumerate(model.traits):
        alone = design.observations * (of_trait == k)
        residuals = alone - design.matrix @ likelihood.solve(design.matrix.T @ likelihood.weigh(inverses, alone))
        if np.abs(residuals[of_trait == k]).max() < ROUNDING * trait.variance**0.5:
            raise UserError(
                f"the fixed effects and covariates fit every record of {trait.name} exactly, so no variance can be "
                "estimated. Check their positions, or fit fewer."
            )
