"""MTDF11: the number of animals, then the recoded and the original ID of each."""

import numpy as np

from common.errors import UserError
from common.files import names
from common.files.folder import Batch
from common.files.stored import StoredFile, fingerprint
from common.formatting import table
from common.labels import Labels
from common.table.cells import parse_labels
from common.table.scan import blocks
from common.text import to_utf8

FILE = StoredFile(names.ANIMALS, "Run mtdfnrm, then mtdfprep.")


def write_animals(batch: Batch, animals: Labels) -> None:
    rows = table("%10d %15s", [np.arange(1, len(animals) + 1), animals])
    batch.write_lines(FILE.path, [f"{len(animals):10d}", *rows])


def read_animals() -> Labels:
    raw = FILE.require().read_bytes()
    try:
        first_line, _, rest = to_utf8(raw, FILE.path.name)[0].partition(b"\n")
        count = int(first_line.split()[0])
        parts = [[parse_labels(b.cells(column))[0] for column in (0, 1)] for b in blocks(rest, "", FILE.path.name)]
        recoded, animals = (Labels.join(column) for column in zip(*parts))
    except (ValueError, IndexError, UserError):
        raise FILE.error("is cut short or damaged") from None
    in_order = count == len(recoded) > 0 and np.array_equal(recoded.numbers, np.arange(1, count + 1))
    if not (in_order and raw.endswith(b"\n")) or animals.unknown.any() or len(animals.recode()[0]) != count:
        raise FILE.error(f"is cut short or damaged: it does not list {count} different animals in order")
    return animals


def animals_fingerprint(animals: Labels) -> str:
    return fingerprint(animals.numbers, animals.spelled[animals.spelled != b""].tobytes().replace(b"\0", b""))
