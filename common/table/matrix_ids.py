"""The IDs of a matrix that has none of its own, as GCTA, PLINK and GEMMA write it."""

from pathlib import Path

from common.errors import DataError
from common.labels import Labels
from common.table.cells import labels_of
from common.table.column_names import ANIMAL
from common.table.layout import BLANKS, names_of, split
from common.table.options import TableOptions
from common.table.source import open_source
from common.unpacking import SUFFIXES

FAM_FIELDS = 6


def companion_of(path: Path) -> Path | None:
    """NAME.rel.id beside NAME.rel, and NAME.grm.id beside NAME.grm.gz or NAME.grm.bin."""
    if not path.name:
        return None
    stem = path.with_suffix("") if path.suffix.lower() in (*SUFFIXES, ".bin", ".sp") else path
    return next((candidate for candidate in (Path(f"{path}.id"), Path(f"{stem}.id")) if candidate.is_file()), None)


def read_ids(path: Path, options: TableOptions) -> Labels:
    """One to a line. Of PLINK's family and individual ID, or of R's row number and ID, it is the second."""
    lines = [line for line in open_source(path, options).text.decode().split("\n") if line.strip(' \t,;"')]
    separator = next((mark for mark in "\t,;" if lines and mark in lines[-1]), BLANKS)
    rows = [names_of(split(line, separator)) for line in lines]
    if not rows or len(rows[-1]) not in (1, 2, FAM_FIELDS):
        raise DataError(f"{path} is not a list of IDs. Give one on each line, or a .fam or .id file of PLINK's.")
    if ANIMAL.fullmatch(rows[0][-1]) or rows[0][-1] in ("x", "V1"):
        del rows[0]
    return labels_of([row[min(1, len(row) - 1)] for row in rows])
