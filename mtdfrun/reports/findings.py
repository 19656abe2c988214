"""What the user should be told about a run, in the same words on the screen, in MTDF76 and in the page."""

from collections.abc import Iterator

import numpy as np

from common.errors import first_few
from mtdfrun.estimation import Estimation
from mtdfrun.inference.sampling import Contrast
from mtdfrun.outcome import Outcome, describe_equation
from mtdfrun.questions.run import Option

GROUPS_WARNING = (
    "With genetic groups, SEP hold for the constraints imposed, but rTI is not correct unless the group effects "
    "are estimated perfectly."
)


def convergence(estimation: Estimation) -> str:
    if estimation.course.converged:
        return "Convergence criterion attained"
    why = "no step improves -2 log L" if estimation.course.search.stalled else "the limit of rounds was reached"
    return f"NOT CONVERGED: {why}"


def verdict(estimation: Estimation) -> list[str]:
    found, plan = estimation.verdict, estimation.plan
    if found.at_maximum:
        lines = [f"By the gradient this is a maximum: -2 log L can fall by about {found.gain:.1g} more."]
    else:
        if plan.method != "ai":
            advice = "mtdfrun --search ai < MTDF4" + (
                "" if plan.restart else f", or mtdfrun --search {plan.method} --restart < MTDF4"
            )
        elif estimation.course.search.stalled:
            advice = "mtdfrun --search ai with other starting values, or a model with fewer parameters"
        else:
            advice = "mtdfrun --search ai < MTDF4, with more rounds or a smaller criterion"
        lines = [f"This is NOT the maximum: -2 log L can fall by roughly {found.gain:.3g} more. Run next: {advice}"]
    if found.boundaries:
        lines.append(
            f"The estimates are on the boundary of the parameter space: {'; '.join(found.boundaries)}. "
            "Standard errors are only a rough guide there."
        )
    if confounded := estimation.precision.confounded:
        lines.append(
            f"The information matrix is singular. Confounded, or without information: {'; '.join(confounded)}. "
            "These values are arbitrary and have no standard error. Hold one constant or leave it out."
        )
    return lines


def parameter_count(outcome: Outcome) -> int:
    return len(outcome.space.free)


def aic(outcome: Outcome) -> float | None:
    if outcome.estimation is None or outcome.minus2logl is None:
        return None
    return outcome.minus2logl + 2 * parameter_count(outcome)


def not_estimable(outcome: Outcome, contrast: Contrast) -> str:
    zeroed = [f"{k + 1} ({describe_equation(outcome.inputs, k)})" for k in contrast.depends_on]
    return f"NOT ESTIMABLE: its value depends on the choice to set equation {first_few(zeroed, 3)} to zero"


def closing_warnings(outcome: Outcome) -> Iterator[str]:
    """Those that could not be given before the work was done."""
    if (estimation := outcome.estimation) and not estimation.course.converged:
        yield f"{convergence(estimation)}. To go on from here, answer 1 to continuation."
    elif estimation and not estimation.verdict.at_maximum:
        yield "the criterion was attained short of the maximum. Do not use these estimates yet."
    if (iterated := outcome.iterated) and not iterated.converged:
        yield (
            f"NOT CONVERGED: the relative residual is {iterated.residual:.3g} after {iterated.iterations} iterations, "
            f"above the tolerance of {iterated.tolerance:g}. Raise --max-iterations or --tolerance."
        )
    for k, contrast in enumerate(outcome.contrasts, 1):
        if len(contrast.depends_on):
            yield f"contrast {k} is {not_estimable(outcome, contrast)}."
    if outcome.predicted and outcome.inputs.groups:
        yield GROUPS_WARNING
    if outcome.predicted:
        animals, effects = (slice(one.start, one.stop) for one in outcome.predicted)
        if undefined := int(np.isnan(outcome.predictions.accuracies[effects, animals]).sum()):
            yield f"rTI is 'undefined' {undefined} times: for a group, a variance of 0, or a PEV above the variance."
    answers = outcome.answers
    if answers.option == Option.SAMPLING_VARIANCES and (
        answers.write_fixed or answers.write_animal or answers.write_uncorrelated
    ):
        yield "option 3 writes no solutions to MTDF77, MTDF78 or MTDF79; option 4 does."
