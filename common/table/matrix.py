"""Reads a square matrix by ID: dense, with the IDs down its side or across its top, or as triplets."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common.arrays import Floats, Ints
from common.errors import DataError
from common.labels import Labels
from common.table.cells import labels_of, parse_labels, parse_reals
from common.table.layout import BLANKS, BLANKS_AND_COMMAS, commas_to_blanks, names_of, recognise
from common.table.options import TableOptions
from common.table.reader import read_source
from common.table.scan import Cells, blocks
from common.table.source import open_source
from common.table.table import Table, Wanted

TRIPLETS = Wanted(3, (0, 1), (2,))


@dataclass(frozen=True)
class Elements:
    name: str
    ids: Labels
    rows: Ints
    columns: Ints
    values: Floats
    lines: Ints


def read_matrix(path: Path, options: TableOptions) -> Elements:
    source, name = open_source(path, options), str(path)
    layout = recognise(source.text, name, None, source.separator)
    fields = max(len(names_of(row)) for row in layout.sample)
    first = next(
        line
        for line, row in zip(layout.head, layout.rows)
        if len(names_of(row)) >= fields - 1 or line.start == layout.start
    )
    top = names_of(layout.rows[layout.head.index(first)])
    if layout.fields == 3 and sorted(top[-2:]) != sorted(row[0] for row in layout.rows[1:]):
        return of_triplets(read_source(source, name, TRIPLETS, options))
    text, separator = source.text, layout.separator
    if separator == BLANKS_AND_COMMAS:
        text, separator = text[: first.start] + commas_to_blanks(text[first.start :]), BLANKS
    parts = list(blocks(text, separator, name, first.start))
    lines = np.concatenate([block.line_numbers for block in parts])
    has_top, has_side = len(lines) >= fields, len(lines) <= fields
    size = len(lines) - has_top
    if size != fields - has_side:
        raise DataError(
            f"{name} has {len(lines)} lines of {fields} fields. Give a square matrix with its IDs in the first column "
            "or the first line, or three columns: row ID, column ID and value."
        )
    values = np.full((len(lines), size), np.nan)
    row = 0
    for block in parts:
        for start, count, line in zip(
            block.first_cell + has_side, np.minimum(block.cell_counts - has_side, size), block.line_numbers
        ):
            own = slice(start, start + count)
            cells = Cells(block.buffer, block.starts[own], np.minimum(block.ends[own] - block.starts[own], 100))
            values[row, :count], verdicts = parse_reals(
                cells, options.decimal or ("comma" if b"," in cells.text().tobytes() else "point")
            )
            if row >= has_top and len(wrong := np.flatnonzero(np.isnan(values[row, :count]) & (verdicts > 0))):
                raise DataError(f"{name}, line {line}, column {wrong[0] + 1 + has_side}: not a number. Correct it.")
            row += 1
    side = Labels.join([parse_labels(block.cells(0))[0] for block in parts]).take(slice(has_top, None))
    across = labels_of([cell for cell in top if cell][-size:]) if has_top else side
    return of_square(name, side if has_side else across, across, values[has_top:], lines[has_top:])


def of_square(name: str, side: Labels, top: Labels, values: Floats, lines: Ints) -> Elements:
    """One triangle may be left empty."""
    ids, rows = side.recode()
    columns = ids.find(top)
    if len(ids) != len(side):
        twice = side[int(np.argmax((np.bincount(rows + 1)[rows + 1] > 1) | (rows < 0)))]
        raise DataError(f"{name}: two rows start with {twice}. Give the IDs, each once, in the first column.")
    if len(top) != len(side) or len(np.unique(columns[columns >= 0])) != len(ids):
        stranger = f" ({top[int(columns.argmin())]})" if (columns < 0).any() else ""
        raise DataError(
            f"{name}: the first line{stranger} and the first column do not hold the same IDs. Add or correct them."
        )
    values = values[:, np.argsort(columns)[rows]]
    if (gaps := np.isnan(values) & np.isnan(values.T)).any():
        i, j = np.argwhere(gaps)[0]
        raise DataError(
            f"{name}, line {lines[i]}: the element of row {side[i]}, column {side[j]} is missing. Fill it in."
        )
    i, j = np.nonzero(~np.isnan(values) & ((values != 0) | (values.T != 0)))
    return Elements(name, ids, rows[i], rows[j], values[i, j], lines[i])


def of_triplets(table: Table) -> Elements:
    rows, columns, values = table.labels[0], table.labels[1], table.reals[2]
    incomplete = np.flatnonzero(table.sound & (rows.missing | columns.missing | np.isnan(values)))
    table.faults.add(
        "A line without two IDs and a value", "complete it.", incomplete, lambda k: f"line {table.lines[k]}"
    )
    table.faults.raise_any()
    ids, codes = Labels.join([rows, columns]).recode()
    return Elements(table.name, ids, codes[: len(rows)], codes[len(rows) :], values, table.lines)
