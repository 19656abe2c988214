"""MTDF66, the log with its summaries of the data, and the label files MTDF21 and MTDF22."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from common.arrays import Floats
from common.design import Design
from common.files import names
from common.files.design import AnimalSummary, position_of
from common.formatting import REAL_FIELD, fields, labelled, number, table
from common.machine.threads import in_threads
from common.terms.effects import Effect, Kind
from mtdfprep.program.questions import DataAnswers

TITLE = 'PROGRAM "MTDFPREP" - Setup W=X:Z matrix for MT-IAM'
STATISTICS = ("Mean", "SD", "CV", "Min", "Max", "Std Min", "Std Max")
HEADINGS = {
    Kind.COVARIATE: "Covariates",
    Kind.FIXED: "Fixed effects",
    Kind.ANIMAL: "Animal effects",
    Kind.SECOND_ANIMAL: "2nd Animal effects",
    Kind.UNCORRELATED: "Uncorrelated random effects",
}
FILES = {
    names.FIXED_LABELS: "(ascii): Labels for covariates and fixed effects",
    names.UNCORRELATED_LABELS: "(ascii): Labels for uncorrelated random effects",
    names.MODEL: "(ascii): Model information",
    names.RECORDS: "(binary): Recoded W=X:Z elements",
    names.ANIMAL_SUMMARY: "(binary): W summary for each animal",
}


def counts(answers: DataAnswers, design: Design, summary: AnimalSummary, data_lines: int) -> list[str]:
    return [
        labelled("No. of data lines in Unit 33", data_lines),
        labelled("No. of integer variables per record", answers.integers),
        labelled("No. of real variables per record", answers.reals),
        labelled("No. of traits", len(design.traits)),
        labelled("No. of valid records", sum(trait.records for trait in design.traits)),
        labelled("No. of RECORDS in Unit 33", int(summary.lines.sum())),
        labelled("No. of animals with valid records", len(summary.animal)),
        labelled("No. of animals in A-1", design.of_kind(Kind.ANIMAL)[0].size),
        labelled("Order of MME (before constraints)", design.equations),
    ]


def trait_results(answers: DataAnswers, design: Design, data_lines: int) -> Iterator[str]:
    asked = {(k, effect.kind, effect.position) for k, effect in answers.effects_in_order() if effect.list_levels}
    listed = {e for e in design.effects if (e.trait, e.kind, position_of(e, answers.integers)) in asked}

    def lines_of(k: int) -> list[str]:
        return list(_trait_result(answers, design, data_lines, listed, k))

    return chain.from_iterable(in_threads(lines_of, range(len(design.traits)), len(design.lines)))


def _trait_result(answers: DataAnswers, design: Design, data_lines: int, listed: set[Effect], k: int) -> Iterator[str]:
    trait, valid = design.traits[k], design.valid(k)
    by_kind = {kind: design.of_kind(kind, trait=k) for kind in Kind}
    yield from [
        "",
        " " + "-" * 78,
        f" Results for trait {k + 1} - {trait.name} (position {answers.traits[k].position} )",
    ]
    missing = f"missing value: {number(answers.traits[k].missing)}  No. missing = {data_lines - trait.records}"
    yield f" No. of records = {trait.records} ({missing} )"
    yield f" {'Trait':>5}" + fields(*STATISTICS)
    yield f" {k + 1:5d}" + _statistics(design.values[k].compress(valid) + trait.mean)

    yield from ["", f" No. of covariates = {len(by_kind[Kind.COVARIATE])}"]
    for j, effect in enumerate(by_kind[Kind.COVARIATE], 1):
        yield f" {j:3d}: {effect.size} regression coefficients for {effect.name} {_rows(effect)}"
    if by_kind[Kind.COVARIATE]:
        yield from [" Statistics for covariates:", f" {'Cov.':>5}" + fields(*STATISTICS)]
    for j, effect in enumerate(by_kind[Kind.COVARIATE], 1):
        assert effect.covariate is not None
        yield f" {j:5d}" + _statistics(effect.covariate.values.compress(valid))

    yield from _classes("fixed effects", by_kind[Kind.FIXED], listed, design)
    yield from ["", f" No. of animals in A-1 = {by_kind[Kind.ANIMAL][0].size} {_rows(by_kind[Kind.ANIMAL][0])}"]
    yield from _classes("2nd animal effects", by_kind[Kind.SECOND_ANIMAL], listed, design)
    yield from _classes("uncorrelated random effects", by_kind[Kind.UNCORRELATED], listed, design)


def _rows(effect: Effect) -> str:
    return f"(MME rows: {effect.first + 1} - {effect.equations.stop})"


def _statistics(values: Floats) -> str:
    mean, low, high = float(values.mean()), float(values.min()), float(values.max())
    spread = float(values.std(ddof=1))

    def ratio(top: float, bottom: float) -> float:
        return top / bottom if abs(bottom) > 1e-12 * max(abs(low), abs(high)) else np.nan

    return fields(
        mean, spread, ratio(100 * spread, mean), low, high, ratio(low - mean, spread), ratio(high - mean, spread)
    )


def _classes(title: str, effects: list[Effect], listed: set[Effect], design: Design) -> Iterator[str]:
    yield from ["", f" No. of {title} = {len(effects)}"]
    for j, effect in enumerate(effects, 1):
        yield f" {j:3d}: {effect.size} levels for {effect.name} {_rows(effect)}"
        if effect in listed:
            trait = design.traits[effect.trait]
            count, deviation = design.level_totals(effect)
            yield f" {'Level':>9} {'Value':>15} {'No.':>9}" + fields("%", "Mean")
            level, share = np.arange(1, effect.size + 1), 100 * count / trait.records
            line = " %9d %15s %9d" + 2 * REAL_FIELD
            yield from table(line, [level, effect.level_labels, count, share, deviation + trait.mean])


def model_summary(design: Design, integers: int) -> Iterator[str]:
    yield from ["", labelled("Order of MME (before constraints)", design.equations)]
    yield from ["", " " + "-" * 78, " Summary of data and information in model"]
    for kind, heading in HEADINGS.items():
        effects = design.of_kind(kind)
        yield from ["", f" {heading} = {len(effects)}"]
        if effects:
            yield f" Trait  No.  {'Name':<24} Position {'Coeff.' if kind == Kind.COVARIATE else 'Levels':>9}  Rows"
        for place, effect in enumerate(effects):
            j = 1 + sum(earlier.trait == effect.trait for earlier in effects[:place])
            rows = f"{effect.first + 1} - {effect.equations.stop}"
            position = position_of(effect, integers)
            yield f" {effect.trait + 1:5d} {j:4d}  {effect.name:<24} {position:8d} {effect.size:9d}  {rows}"


def files_written(label_files: list[Path]) -> list[str]:
    written = [*label_files, names.MODEL, names.RECORDS, names.ANIMAL_SUMMARY]
    return ["", " Files written:", *(f"   {path} {FILES[path]}" for path in written), ""]


def labels(design: Design, *kinds: Kind) -> Iterator[str]:
    """The trait, effect and level behind each equation."""
    yield f" {'Equation':>9} {'Trait':>5} {'Level':>15} {'No.':>9}" + fields("Mean") + "  Effect"
    for effect in design.of_kind(*kinds):
        equations = np.arange(effect.first + 1, effect.equations.stop + 1)
        trait = design.traits[effect.trait]
        count, deviation = design.level_totals(effect)
        mean = deviation + (effect.mean if effect.kind == Kind.COVARIATE else trait.mean)
        line = f" %9d {effect.trait + 1:5d} %15s %9d{REAL_FIELD}  {effect.name.replace('%', '%%')}"
        yield from table(line, [equations, effect.level_labels, count, mean])
