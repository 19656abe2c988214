"""Contrasts, functions of the components, and the points of curves, asked of an outcome by name."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from common.arrays import Floats
from common.design import Design
from common.errors import ModelError, nearest
from mtdfreml.keys import Options
from mtdfreml.results import expressions
from mtdfreml.results.hypotheses import Estimate
from mtdfrun.equations.parameters import Space
from mtdfrun.inference.points import Points
from mtdfrun.inference.ratios import PHENOTYPIC, summaries
from mtdfrun.results import findings
from mtdfrun.results.outcome import Outcome


def check_questions(space: Space, options: Options) -> list[str]:
    """Checks the questions before the work is done, so that a slip does not cost it. Returns warnings."""
    if options.solver != "direct" and (options.contrasts or options.wald):
        raise ModelError(f"contrasts and Wald tests need the direct solver. Leave out --solver {options.solver}.")
    list(contrasts_by_trait(options.contrasts, space.design))
    for text in options.functions.values():
        with np.errstate(all="ignore"):
            expressions.function_of(text, _labels(space.design))(summaries(space, space.start))
    return check_points(space.design, options)


def check_points(design: Design, options: Options) -> list[str]:
    ranges: dict[str, list[Floats]] = {}
    for points in (Points(design, k) for k in range(len(design.traits))):
        for name in points.covariates:
            ranges.setdefault(name, []).append(points.recorded(name))
    warnings = []
    for name, values in (*options.at.items(), *options.total.items()):
        if name not in ranges:
            raise ModelError(f"no random regression is on '{name}'. {nearest(name, ranges, 'covariates')}".strip())
        low, high = max(bounds.min() for bounds in ranges[name]), min(bounds.max() for bounds in ranges[name])
        if min(values) < low or max(values) > high:
            warnings.append(
                f"the records have {name} from {low:g} to {high:g}. Beyond that the curves are extrapolated."
            )
    return list(dict.fromkeys(warnings))


def contrasts_by_trait(texts: Sequence[str], design: Design) -> Iterator[tuple[str, str]]:
    """`weight: sex[M] - sex[F]` is for that trait. Without one, it is for every trait that has its effects."""
    names = [trait.name for trait in design.traits]
    for text in texts:
        first, _, rest = (part.strip() for part in text.partition(":"))
        written, wanted = (rest, [first]) if first in names and rest else (text, names)
        problems = []
        for name in wanted:
            try:
                expressions.contrast_of(written, design, names.index(name))
                yield written, name
            except ModelError as problem:
                problems.append(problem)
        if len(problems) == len(wanted):
            raise problems[0]


def contrast(outcome: Outcome, what: str, levels: Mapping[Any, float] | None, trait: str | None) -> Estimate:
    design, names = outcome.design, [described.name for described in outcome.design.traits]
    if outcome.sampling is None:
        raise ModelError("contrasts need the direct solver: fit with --search ai, or solve without --solver.")
    if trait not in names and (trait is not None or len(names) > 1):
        raise ModelError(f"name one of the traits, with trait=. {nearest(trait or '', names, 'traits')}")
    number = names.index(trait) if trait else 0
    if levels is None:
        elements = expressions.contrast_of(what, design, number)
    elif (effect := (known := expressions.effects_by_name(design, number)).get(what)) is None:
        raise ModelError(f"the model has no effect '{what}'. {nearest(what, known, 'effects')}")
    else:
        elements = [(expressions.equation_of(effect, level), float(weight)) for level, weight in levels.items()]
        what = " ".join(f"{weight:+g}*{what}[{level}]" for level, weight in levels.items())
    estimate, name = outcome.sampling.contrast(elements), f"{trait}: " * (len(design.traits) > 1) + what
    if len(estimate.depends_on):
        return Estimate(name, np.nan, np.nan, False, findings.not_estimable(design, estimate))
    mean = sum(weight for k, weight in elements if k == design.traits[number].intercept) * design.traits[number].mean
    return Estimate(name, estimate.value + mean, estimate.error)


def function(outcome: Outcome, what: str | Callable[[Mapping[str, Floats]], float], name: str = "") -> Estimate:
    compute = expressions.function_of(what, _labels(outcome.design)) if isinstance(what, str) else what

    def value(matrices: Mapping[str, Floats]) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            known = summaries(outcome.space, matrices)
            for name in (name for name in outcome.design.structure_parameters if name.endswith(" correlation")):
                known[name] = np.array([[1, known[name]], [known[name], 1]])  # a function is given only matrices
            return {"": np.array([compute(known)], float).ravel()}

    (estimate,) = value(outcome.matrices)[""]
    error = outcome.uncertainty.of(value, takes_complex=False)[""][0] if outcome.uncertainty else np.nan
    if posterior := outcome.posterior:
        (estimate,), (error,) = posterior.of(lambda matrices: value(matrices)[""], len(posterior.points) + 1)
    return Estimate(
        name or (what if isinstance(what, str) else getattr(what, "__name__", "")), float(estimate), float(error)
    )


def _labels(design: Design) -> dict[str, list[str]]:
    labels = {name: list(covariance.labels) for name, covariance in design.covariances.items()}
    return labels | {PHENOTYPIC: [trait.name for trait in design.traits]}
