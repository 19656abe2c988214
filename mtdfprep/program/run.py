"""One run of mtdfprep: from the questions to the numbered files."""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from common.design import Design
from common.dialogue.conversation import conversation
from common.files import names
from common.files.animals import FILE as ANIMALS_FILE
from common.files.animals import animals_fingerprint, read_animals
from common.files.design import DesignHeading, summarise, write_design
from common.files.folder import Batch
from common.files.origins import note_origins
from common.files.parents import read_parents
from common.flags import table_options
from common.formatting import elapsed_line, log_heading, warning_lines
from common.program import say, warn
from common.table.reader import read_table
from common.table.table import Wanted
from common.terms.effects import FIXED, Kind
from mtdfprep.levels import Population
from mtdfprep.program import questions, reports
from mtdfprep.program.questions import DataAnswers
from mtdfprep.recoding import recode
from mtdfprep.screening import LeftOut, Policy, screen
from mtdfprep.suspicions import Remedies, suspicions

OR_DROP = "or run mtdfprep --drop-incomplete to leave these records out"
TO_LIST = "add it to the pedigree, run mtdfnrm again and answer the new number of animals"
REMEDIES = Remedies(
    missing_trait="give it as the missing value or write NA",
    missing_other="write NA and run mtdfprep --drop-incomplete",
    fit_mean="For y = mean + animal, run mtdfprep --fit-mean.",
)


@dataclass(frozen=True)
class _Prepared:
    design: Design
    data_lines: int
    left_out: list[LeftOut]
    notes: list[str]
    warnings: list[str]


def run(options: argparse.Namespace) -> None:
    population, heading = _read_pedigree_files()
    ask = partial(questions.ask, animals=heading.animals, options=table_options(options))
    with conversation("mtdfprep", ask, options, lambda answers: [answers.file]) as (answers, _):
        started = time.time()
        prepared = _prepare(answers, population, options)
        _write(answers, prepared, replace(heading, description=answers.description), started)


def _read_pedigree_files() -> tuple[Population, DesignHeading]:
    animals, stored = read_animals(), read_parents()
    mark = animals_fingerprint(animals)
    if stored and stored.animals_fingerprint != mark:
        raise ANIMALS_FILE.error(
            f"is not the one that mtdfnrm wrote with {names.PARENTS} (delete that file if {names.ANIMALS} is your own)"
        )
    population = Population(
        ids=animals, where=f"the pedigree ({names.ANIMALS})", groups=stored.parents.groups if stored else 0
    )
    return population, DesignHeading((), len(animals), mark, stored.a_inverse_fingerprint if stored else "")


def _prepare(answers: DataAnswers, population: Population, options: argparse.Namespace) -> _Prepared:
    model = answers.model(options.fit_mean)
    populations = {mention: population for term in model.terms for mention in term.mentions}
    wanted = Wanted(answers.integers + answers.reals, model.label_columns, model.real_columns)
    table = read_table(answers.file, wanted, table_options(options))
    policy = Policy(options.drop_incomplete, options.drop_incomplete, OR_DROP, TO_LIST)
    screened = screen(table, model, populations, policy)
    design = recode(table, model, screened, populations).design
    warnings = [*table.warnings, *screened.warnings, *suspicions(design, REMEDIES)]
    if screened.records_left_out:
        warnings.append(f"{screened.records_left_out} records were left out and are listed in {names.DATA_LOG}.")
    notes = table.notes + [
        f"trait {response.name} is {table.column_name(response.column)}" for response in model.responses
    ]
    return _Prepared(design, len(table.lines), screened.left_out, [f" {note}" for note in notes], warnings)


def _write(answers: DataAnswers, prepared: _Prepared, heading: DesignHeading, started: float) -> None:
    design, summary = prepared.design, summarise(prepared.design)
    counts = reports.counts(answers, design, summary, prepared.data_lines)
    label_files = {
        **({names.FIXED_LABELS: FIXED} if answers.write_fixed_labels else {}),
        **({names.UNCORRELATED_LABELS: (Kind.UNCORRELATED,)} if answers.write_uncorrelated_labels else {}),
    }
    with Batch() as batch:
        mark = write_design(batch, design, summary, heading, answers.integers)
        for path, kinds in label_files.items():
            batch.write_lines(path, reports.labels(design, *kinds))
        prepared.warnings.extend(note_origins(batch, {names.FIXED_LABELS: mark, names.UNCORRELATED_LABELS: mark}))
        batch.write_lines(names.DATA_LOG, _log(answers, prepared, counts, list(label_files), started))
    for warning in prepared.warnings:
        warn(warning)
    say("\n".join([*prepared.notes, *counts, f" The log is {names.DATA_LOG}. Next: mtdfrun."]))


def _log(
    answers: DataAnswers, prepared: _Prepared, counts: list[str], labels: list[Path], started: float
) -> Iterator[str]:
    yield from log_heading(reports.TITLE, started)
    yield from [" Data set description :", *(f"   {line}" for line in answers.description), "", *prepared.notes, ""]
    yield from [*warning_lines(prepared.warnings), *counts]
    yield from reports.trait_results(answers, prepared.design, prepared.data_lines)
    yield from reports.model_summary(prepared.design, answers.integers)
    for omission in prepared.left_out:
        yield from ["", " Left out by --drop-incomplete", *(f" {line}" for line in omission.fault.lines())]
    yield from [*reports.files_written(labels), elapsed_line(started)]
