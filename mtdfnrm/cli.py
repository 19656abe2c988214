"""The mtdfnrm command."""

import argparse
import time
from collections.abc import Sequence

from common.dialogue.conversation import converse
from common.files import names
from common.files.a_inverse import write_a_inverse
from common.files.animals import animals_fingerprint, write_animals
from common.files.folder import Batch
from common.files.parents import StoredParents, write_parents
from common.program import argument_parser, run_program, say, warn
from common.table.reader import read_table
from mtdfnrm import questions


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argument_parser("mtdfnrm", "Recode a pedigree, and compute inbreeding, A-inverse and log|A|.")
    parser.add_argument(
        "--drop-incomplete",
        action="store_true",
        help="leave out, and list in MTDF56, lines without an ID and all lines of an ID with different sets of parents",
    )
    options = parser.parse_args(arguments)
    return run_program("mtdfnrm", lambda: _run(options))


def _run(options: argparse.Namespace) -> None:
    answers, _ = converse(questions.ask, options)
    from common.machine.compiling import compiling_announced  # loads numba, which the questions should not wait for

    with compiling_announced(say):
        _work(answers, options)


def _work(answers: questions.Answers, options: argparse.Namespace) -> None:
    started = time.time()
    from mtdfnrm import reports
    from mtdfnrm.pedigree import recode
    from mtdfnrm.relationship import a_inverse, trace_parents

    table = read_table(answers.file, answers.fields, {p - 1 for p in answers.positions}, (), options.encoding)
    pedigree = recode(table, answers, options.drop_incomplete)
    parents = trace_parents(pedigree, answers.groups, answers.maternal_grandsire)
    inverse = a_inverse(parents)

    warnings = table.warnings + pedigree.warnings
    if dropped := sum(len(fault.places) for fault in pedigree.dropped):
        warnings.append(
            f"{dropped} lines were left out and are listed in {names.PEDIGREE_LOG}. "
            "An ID of theirs that is a parent on another line is kept, with unknown parents."
        )
    results = reports.results(pedigree, parents, inverse.log_det_a)
    with Batch() as batch:
        write_animals(batch, pedigree.animals)
        written = write_a_inverse(batch, inverse)
        write_parents(batch, StoredParents(parents, animals_fingerprint(pedigree.animals), written))
        if answers.write_recoded:
            batch.write_lines(names.RECODED_PEDIGREE, reports.recoded_pedigree(pedigree.animals, parents))
        batch.write_lines(names.PEDIGREE_LOG, reports.log(answers, pedigree, results, table.notes, warnings, started))
    for warning in warnings:
        warn(warning)
    say(
        "\n".join(
            [*(f" {note}" for note in table.notes), *results, f" The log is {names.PEDIGREE_LOG}. Next: mtdfprep."]
        )
    )
