"""From the answers to the numbered files."""

import argparse
import time
from dataclasses import replace

from common.files import names
from common.files.a_inverse import a_inverse_fingerprint, write_a_inverse
from common.files.animals import animals_fingerprint, write_animals
from common.files.folder import Batch
from common.files.origins import note_origins
from common.files.parents import StoredParents, write_parents
from common.program import say, warn
from common.progress import Screen
from common.table.options import TableOptions
from common.table.reader import read_table
from common.table.table import Wanted
from mtdfnrm.pedigree.lines import PedigreeSettings
from mtdfnrm.pedigree.recoding import recode
from mtdfnrm.pedigree.relationship import additive_relationships
from mtdfnrm.program import reports
from mtdfnrm.program.questions import PedigreeAnswers


def build_and_write(answers: PedigreeAnswers, options: TableOptions, flags: argparse.Namespace) -> None:
    started = time.time()
    settings = PedigreeSettings(
        columns=tuple(position - 1 for position in answers.positions),
        maternal_grandsire=answers.maternal_grandsire,
        groups=answers.groups,
        id_range=(answers.minimum_id, answers.maximum_id),
        unknown=tuple(flags.unknown),
        drop_incomplete=flags.drop_incomplete,
    )
    table = read_table(answers.file, Wanted(answers.fields, set(settings.columns), ()), options)
    pedigree, reading = recode(table, settings)
    screen, genomic, details = Screen(quiet_seconds=1.0), None, []
    try:
        if flags.genotypes or flags.metafounders:
            from mtdfnrm.program.genotypes import GenomicFlags, gamma_lines  # loads SciPy

            asked = GenomicFlags(flags, screen)
            structure = additive_relationships(pedigree, True, screen.progress, asked.gamma(pedigree))
            genomic, details = asked.h_inverse(structure) if flags.genotypes else None, gamma_lines(structure)
            reading.warnings.extend(asked.warnings)
        else:
            structure = additive_relationships(pedigree, progress=screen.progress)
    finally:
        screen.pause()
    parents = structure.parents

    if dropped := sum(len(fault.places) for fault in reading.dropped):
        reading.warnings.append(
            f"{dropped} lines were left out and are listed in {names.PEDIGREE_LOG}. "
            "An ID of theirs that is a parent on another line is kept, with unknown parents."
        )
    results = reports.results(pedigree, reading, parents, structure.log_det)
    results += genomic.results if genomic else []
    details += genomic.details if genomic else []
    with Batch() as batch:
        write_animals(batch, pedigree.animals)
        written = write_a_inverse(batch, (genomic or structure).elements, (genomic or structure).log_det)
        fingerprints = (
            (a_inverse_fingerprint(structure.elements, structure.log_det), written) if genomic else (written,)
        )
        stored = StoredParents(parents, animals_fingerprint(pedigree.animals), *fingerprints)
        stored = replace(stored, free_groups=genomic.free_groups) if genomic else stored
        write_parents(batch, stored)
        if answers.write_recoded:
            batch.write_lines(names.RECODED_PEDIGREE, reports.recoded_pedigree(pedigree.animals, parents))
        origin = {names.RECODED_PEDIGREE: stored.animals_fingerprint + stored.a_inverse_fingerprint}
        reading.warnings.extend(note_origins(batch, origin))
        batch.write_lines(
            names.PEDIGREE_LOG,
            reports.log(answers, pedigree, reading, results + details, started),
        )
    for warning in reading.warnings:
        warn(warning)
    notes = (f" {note}" for note in reading.notes)
    say("\n".join([*notes, *results, f" The log is {names.PEDIGREE_LOG}. Next: mtdfprep."]))
