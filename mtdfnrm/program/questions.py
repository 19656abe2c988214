"""The questions of mtdfnrm."""

from dataclasses import dataclass
from pathlib import Path

from common import limits
from common.dialogue.conversation import Dialogue
from common.dialogue.preview import Preview
from common.dialogue.question import Wording
from common.table.column_names import pedigree_columns
from common.table.options import TableOptions

LARGEST_ID = 10**18
KIND = Wording(
    "Kind of pedigree: 0 animal, sire, dam; 1 sire, sire of sire, maternal grandsire",
    "Use 0 for an animal model. Use 1 when each line has a bull, his sire and the sire of his dam.",
)
MAXIMUM = Wording("Maximum ID", "A check on the file: a higher numeric ID is a fault. Text IDs are not checked.")
MINIMUM = Wording("Minimum ID", "A check on the file: a lower numeric ID is a fault. 0 is always an unknown parent.")
FILE = Wording("Name of the pedigree file", "Text, CSV or xlsx, with one animal on each line. Tab completes the name.")
RECODED = Wording(
    "Write the recoded pedigree with inbreeding coefficients to MTDF13? 1 yes, 0 no",
    "MTDF13 is for your own use; the other programs do not need it.",
)
FIELDS = Wording("Number of integer fields on each line", "Count up to the last ID column at least. IDs may be text.")
POSITION = Wording(
    "Position of the {} ID", "Its column in the pedigree file, counted from 1, or its name in the header."
)
GROUPS = Wording(
    "Number of genetic groups",
    "0 for none. With N groups, IDs 1 to N (or -1 to -N, or names) are written in place of unknown parents.",
)


@dataclass(frozen=True)
class PedigreeAnswers:
    maternal_grandsire: bool
    maximum_id: int
    minimum_id: int
    file: Path
    write_recoded: bool
    fields: int
    positions: tuple[int, ...]  # of the animal, the sire, and the dam or maternal grandsire
    groups: int


def ask(dialogue: Dialogue, options: TableOptions) -> PedigreeAnswers:
    maternal_grandsire = dialogue.integer(KIND, 0, 1, suggestion=0) == 1
    maximum = dialogue.integer(MAXIMUM, 0, LARGEST_ID, suggestion=LARGEST_ID)
    minimum = dialogue.integer(MINIMUM, 0, maximum, suggestion=0)
    file = dialogue.file(FILE)
    write_recoded = dialogue.yes_no(RECODED, suggestion="1")
    preview = Preview(file, options)
    fields = dialogue.integer(FIELDS, 2, limits.FIELDS_PER_LINE, preview=preview.text)
    by_header = pedigree_columns(preview.names, maternal_grandsire) if dialogue.source.is_typed else None
    positions: tuple[int, ...] = ()
    for role, column in zip(
        ("animal", "sire", "maternal grandsire" if maternal_grandsire else "dam"), by_header or range(3)
    ):
        positions += (dialogue.position(POSITION.about(role), preview, range(fields), min(column + 1, fields)),)
        if positions[0] in positions[1:]:
            dialogue.reject("the animal and a parent have the same position. Give the animal a column of its own.")
    groups = dialogue.integer(GROUPS, 0, 1_000_000, suggestion=0)
    return PedigreeAnswers(maternal_grandsire, maximum, minimum, file, write_recoded, fields, positions, groups)
