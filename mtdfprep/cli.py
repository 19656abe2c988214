"""The mtdfprep command."""

import argparse
import time
from collections.abc import Sequence
from itertools import chain

from common.dialogue.conversation import converse
from common.files import names
from common.files.animals import FILE as ANIMALS_FILE
from common.files.animals import animals_fingerprint, read_animals
from common.files.folder import Batch
from common.files.model import Kind, write_model
from common.files.parents import read_parents
from common.files.records import write_records
from common.formatting import elapsed_line, log_heading, warning_lines
from common.labels import Labels
from common.program import argument_parser, run_program, say, warn
from common.table.reader import read_table
from mtdfprep import questions, reports
from mtdfprep.recoding import recode
from mtdfprep.screening import screen
from mtdfprep.suspicions import suspicions


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argument_parser("mtdfprep", "Recode the records for a model, and number its equations. Run mtdfnrm first.")
    parser.add_argument(
        "--drop-incomplete",
        action="store_true",
        help="leave out, and list in MTDF66, records that lack an ID, class or covariate, or are not in the pedigree",
    )
    options = parser.parse_args(arguments)
    return run_program("mtdfprep", lambda: _run(options))


def _run(options: argparse.Namespace) -> None:
    animals, groups, ties = _read_pedigree_files()
    answers, _ = converse(lambda dialogue: questions.ask(dialogue, len(animals)), options)
    started = time.time()
    width = answers.integers + answers.reals
    table = read_table(answers.file, width, answers.label_columns(), answers.real_columns(), options.encoding)
    screened = screen(table, answers, animals, groups, options.drop_incomplete)
    model, records, summary = recode(table, answers, screened, len(animals), ties)

    warnings = [*table.warnings, *screened.warnings, *suspicions(model, records)]
    if screened.dropped_records:
        warnings.append(f"{screened.dropped_records} records were left out and are listed in {names.DATA_LOG}.")
    notes = [f" {note}" for note in table.notes]
    counts = reports.counts(answers, model, summary, len(table.lines))
    label_files = {
        **({names.FIXED_LABELS: (Kind.COVARIATE, Kind.FIXED)} if answers.write_fixed_labels else {}),
        **({names.UNCORRELATED_LABELS: (Kind.UNCORRELATED,)} if answers.write_uncorrelated_labels else {}),
    }
    with Batch() as batch:
        write_records(batch, model, records, summary)
        write_model(batch, model)
        for path, kinds in label_files.items():
            batch.write_lines(path, reports.labels(model, records, *kinds))
        log = chain(
            log_heading(reports.TITLE, started),
            [" Data set description :", *(f"   {line}" for line in model.description), "", *notes, ""],
            warning_lines(warnings),
            counts,
            reports.trait_results(answers, model, records, len(table.lines)),
            reports.model_summary(model),
            *(["", " Left out by --drop-incomplete", *(f" {line}" for line in f.lines())] for f in screened.dropped),
            reports.files_written(list(label_files)),
            [elapsed_line(started)],
        )
        batch.write_lines(names.DATA_LOG, log)
    for warning in warnings:
        warn(warning)
    say("\n".join([*notes, *counts, f" The log is {names.DATA_LOG}. Next: mtdfrun."]))


def _read_pedigree_files() -> tuple[Labels, int, tuple[str, str]]:
    """The animals, the number of groups, and the fingerprints that tie the model to this pedigree."""
    animals, stored = read_animals(), read_parents()
    mark = animals_fingerprint(animals)
    if stored is None:
        return animals, 0, (mark, "")
    if stored.animals_fingerprint != mark:
        raise ANIMALS_FILE.error(
            f"is not the one that mtdfnrm wrote with {names.PARENTS} (delete that file if {names.ANIMALS} is your own)"
        )
    return animals, stored.parents.groups, (mark, stored.a_inverse_fingerprint)
