"""MTDF56, the log, and MTDF13, the recoded pedigree."""

from collections.abc import Iterator

import numpy as np

from common.arrays import Floats
from common.files import names
from common.formatting import elapsed_line, labelled, log_heading, table, warning_lines
from common.labels import Labels
from common.structures.parents import Parents
from mtdfnrm.pedigree.recoding import LineCounts, RecodedPedigree
from mtdfnrm.pedigree.relationship import elements_before_summing
from mtdfnrm.program.questions import PedigreeAnswers

TITLE = 'PROGRAM "MTDFNRM" - Calculate A-1 for "MTFRUN" and recode IDs for "MTDFPREP"'


def log(
    answers: PedigreeAnswers, pedigree: RecodedPedigree, reading: LineCounts, results: list[str], started: float
) -> Iterator[str]:
    yield from log_heading(TITLE, started)
    yield " OPTION FOR CALCULATION OF A-1"
    yield "    FOR ANIMAL SIRE DAM TYPE .... 0"
    yield "    FOR ANIMAL SIRE MGS TYPE ... 1"
    yield labelled("OPTION CHOSEN FOR THIS ANALYSIS", int(answers.maternal_grandsire))
    yield labelled("MAXIMUM ID", answers.maximum_id)
    yield labelled("MINIMUM ID", answers.minimum_id)
    yield labelled("PEDIGREE FILE OPENED, IUN33", str(answers.file))
    yield labelled("REORDERED ANIMAL FILE OPENED, IUN11", str(names.ANIMALS))
    yield labelled("FILE FOR A-1 ELEMENTS OPENED, IUN44", str(names.A_INVERSE))
    if answers.write_recoded:
        yield labelled("FILE FOR IDS AND INBREEDING COEFFICIENTS OPENED", str(names.RECODED_PEDIGREE))
    yield labelled("NO. INTEGER FIELDS PER RECORD IN IUN33", answers.fields)
    for label, position in zip(("ANIMAL", "SIRE", "DAM (MGS)"), answers.positions):
        yield f" {label} ID IN POSITION {'...' if 'MGS' in label else '.....'} {position}"
    yield labelled("NO. OF GENETIC GROUPS FOR CALCULATION OF W", answers.groups)
    yield from ["", *(f" {note}" for note in reading.notes), "", *warning_lines(reading.warnings)]
    yield from [" END OF FIRST PASS", " END OF SORT", ""]
    yield from (
        f" FIRST 10 REORDERED IDs {k + 1:4d} {pedigree.animals[k]:>15}" for k in range(min(10, len(pedigree.animals)))
    )
    yield ""
    kind = "MGS (IOPT = 1)" if answers.maternal_grandsire else "DAM (IOPT = 0)"
    yield f" CALCULATION OF A-1 FROM ANIMAL SIRE {kind}"
    yield from results
    for fault in reading.dropped:
        yield from ["", " Left out by --drop-incomplete", *(f" {line}" for line in fault.lines())]
    yield from ["", elapsed_line(started)]


def results(pedigree: RecodedPedigree, reading: LineCounts, parents: Parents, log_det_a: float) -> list[str]:
    inbred = (of_animals := parents.inbreeding[parents.groups :])[of_animals > 0]
    return [
        labelled("NO. OF PEDIGREES READ", reading.lines),
        *([labelled("REPEATED LINES AMONG THEM", reading.repeated_lines)] if reading.repeated_lines else []),
        labelled("NO. OF DIFFERENT ANIMALS", len(pedigree.animals)),
        labelled("INCLUDES NO. OF GENETIC GROUPS", parents.groups),
        labelled("NON-ZERO HS ELEMENTS FOR NRM INVERSE", elements_before_summing(parents)),
        labelled("LOG DETERMINANT OF NRM", f"{log_det_a:.8f}"),
        labelled("NUMBER OF INBRED ANIMALS", len(inbred)),
        labelled("... WITH AVERAGE INBREEDING COEF", float(inbred.mean()) if len(inbred) else 0.0),
        " TOTAL NO. OF ANIMALS INCLUDING BASE",
        labelled("   AND GENETIC GROUPS", len(pedigree.animals)),
    ]


def recoded_pedigree(animals: Labels, parents: Parents) -> Iterator[str]:
    """Animal, sire and dam three times over: recoded, original, and their inbreeding."""
    trio = [np.arange(1, len(animals) + 1), parents.sire + 1, parents.dam + 1]
    ids = Labels.join([Labels(np.zeros(1, np.int64)), animals])
    inbreeding = np.concatenate([[0], parents.inbreeding])
    yield f"{len(animals):10d}"
    columns: list[Floats | Labels] = [*trio, *(ids.take(rows) for rows in trio), *(inbreeding[rows] for rows in trio)]
    yield from table("%10d %9d %9d" + " %15s" * 3 + " %#12.6g" * 3, columns)
