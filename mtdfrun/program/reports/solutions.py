"""MTDF77 to MTDF79, the solutions, and MTDF72, the breeding values with their accuracies."""

import re
from collections.abc import Iterator

import numpy as np

from common.formatting import REAL_FIELD, fields, number, table
from common.terms.effects import Effect, Kind
from mtdfrun.results.findings import APPROXIMATE, GROUPS_WARNING
from mtdfrun.results.outcome import Outcome

SOLUTION_FIELD = " %#16.9g"
NOT_A_NUMBER = re.compile(r"(?<=\S) {12}nan\b")  # a whole field, never the ID that begins the line


def fixed_solutions(outcome: Outcome, labelled: bool) -> Iterator[str]:
    design = outcome.design
    yield " Solutions for covariates and fixed effects, as deviations from these means:"
    for k, trait in enumerate(design.traits):
        yield f"   Mean taken off trait {k + 1} ({trait.name}) = {number(trait.mean, 10)}"
    for effect in design.of_kind(Kind.COVARIATE):
        yield f"   Mean taken off covariate {effect.name} of trait {effect.trait + 1} = {number(effect.mean, 10)}"
    yield from _by_equation(outcome, design.of_kind(Kind.COVARIATE, Kind.FIXED), labelled)


def uncorrelated_solutions(outcome: Outcome, labelled: bool) -> Iterator[str]:
    yield " Solutions for uncorrelated random effects"
    yield from _by_equation(outcome, outcome.design.of_kind(Kind.UNCORRELATED), labelled)


def _by_equation(outcome: Outcome, effects: list[Effect], labelled: bool) -> Iterator[str]:
    yield f" {'Equation':>9} {'Solution':>16}" + (f" {'Trait':>5} {'Level':>15} {'No.':>9}  Effect" if labelled else "")
    for effect in effects:
        columns = [np.arange(effect.first + 1, effect.equations.stop + 1), outcome.solution[effect.equations]]
        if labelled:
            name = effect.name.replace("%", "%%") + (" (level = power)" if effect.kind == Kind.COVARIATE else "")
            line = f" %9d{SOLUTION_FIELD} {effect.trait + 1:5d} %15s %9d  {name}"
            yield from table(line, [*columns, effect.level_labels, outcome.design.level_sums(effect)])
        else:
            yield from table(f" %9d{SOLUTION_FIELD}", columns)


def animal_solutions(outcome: Outcome) -> Iterator[str]:
    prediction = outcome.predictions[0]
    labels = prediction.layout.labels
    yield f" {'animal':>15}" + "".join(f" {label:>16}" for label in labels)
    yield from table(" %15s" + SOLUTION_FIELD * len(labels), [prediction.structure.levels, *prediction.values])


def predictions(outcome: Outcome, animals: range, effects: range) -> Iterator[str]:
    prediction, rows, labels = (
        outcome.predictions[0],
        slice(animals.start, animals.stop),
        outcome.space.layout["G"].labels,
    )
    yield f" {GROUPS_WARNING}" + f" {APPROXIMATE}" * (outcome.approximation is not None)
    yield " Genetic variances used in order" + fields(*(float(outcome.matrices["G"][k, k]) for k in effects))
    yield " " * 31 + fields(*(labels[k] for k in effects for _ in range(3)))
    yield f" {'animal':>15}" + fields("F", *["PBV", "SEP", "Rti"] * len(effects))
    columns = [
        prediction.inbreeding,
        *(part[k] for k in effects for part in (prediction.values, prediction.errors, prediction.accuracies)),
    ]
    ids = prediction.structure.levels.take(rows)
    for piece in table(" %15s" + REAL_FIELD * len(columns), [ids, *(column[rows] for column in columns)]):
        yield NOT_A_NUMBER.sub(fields("undefined"), piece) if "nan" in piece else piece
