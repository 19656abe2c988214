"""Writes all of a run's files as one batch, then tells the screen."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from common.dialogue.conversation import Dialogue
from common.files import names
from common.files.folder import Batch
from common.program import say, warn
from mtdfrun import saved
from mtdfrun.outcome import Outcome
from mtdfrun.questions.run import Option, restart_answers
from mtdfrun.reports import components, findings, log, solutions
from mtdfrun.reports.csv_tables import write_tables
from mtdfrun.reports.json_file import json_text
from mtdfrun.reports.sampling_variances import sampling_variances


def report(outcome: Outcome, dialogue: Dialogue, options: argparse.Namespace, started: float) -> None:
    closing = list(findings.closing_warnings(outcome))
    outcome.warnings += closing
    files = _numbered_files(outcome, dialogue)
    written = {*files, names.RUN_LOG}
    with Batch() as batch:
        for path, lines in files.items():
            batch.write_lines(path, lines)
        if outcome.estimation:
            written |= {names.CHECKPOINT, names.LIKELIHOODS, names.ORDERING}
        elif outcome.direct:
            saved.write_order(batch, outcome.inputs.model, outcome.direct.order)
            written.add(names.ORDERING)
        if options.json:
            batch.write_lines(options.json, [json_text(outcome)])
        if options.csv:
            write_tables(batch, options.csv, outcome)
        if options.report:
            from mtdfrun.reports.page import page

            batch.write_lines(options.report, page(outcome))
        batch.write_lines(names.RUN_LOG, log.log(outcome, written, started))
    say("\n".join(_screen(outcome)))
    others = [str(path) for path in log.FILES if path in written and path != names.RUN_LOG]
    others += [str(path) for path in (options.json, options.csv, options.report) if path]
    say(f" The log is {names.RUN_LOG}. Also written: {', '.join(others)}.")
    for warning in closing:
        warn(warning)


def _numbered_files(outcome: Outcome, dialogue: Dialogue) -> dict[Path, Iterable[str]]:
    answers = outcome.answers
    files: dict[Path, Iterable[str]] = {names.CONSTRAINTS: log.constraint_lines(outcome)}
    if answers.requests.fault is None:
        files[names.RESTART_ANSWERS] = restart_answers(dialogue, outcome.inputs, answers.start, outcome.matrices)
    if answers.option != Option.SAMPLING_VARIANCES:
        if answers.write_fixed:
            files[names.FIXED_SOLUTIONS] = solutions.fixed_solutions(outcome, answers.label_fixed)
        if answers.write_animal:
            files[names.ANIMAL_SOLUTIONS] = solutions.animal_solutions(outcome)
        if answers.write_uncorrelated:
            files[names.UNCORRELATED_SOLUTIONS] = solutions.uncorrelated_solutions(outcome, answers.label_uncorrelated)
    any_results = outcome.blocks or outcome.contrasts or outcome.expectations
    if any_results or (answers.option >= Option.SAMPLING_VARIANCES and answers.requests.fault is None):
        files[names.SAMPLING_VARIANCES] = sampling_variances(outcome)
    if outcome.predicted:
        files[names.PREDICTIONS] = solutions.predictions(outcome, *outcome.predicted)
    return files


def _screen(outcome: Outcome) -> list[str]:
    if outcome.estimation is None:
        return log.headline(outcome)
    estimates, errors = components.estimates_and_errors(outcome)
    labels = outcome.space.layout["G"].labels
    return [
        f" {findings.convergence(outcome.estimation)}",
        *log.headline(outcome),
        f" {components.HEADINGS['G_ratios']}",
        *components.matrix_lines(labels, estimates["G_ratios"], lower=True),
        " Their standard errors",
        *components.matrix_lines(labels, errors["G_ratios"], lower=True, absent="none"),
    ]
