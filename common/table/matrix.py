"""Reads a square matrix by ID: dense, with the IDs down its side or across its top, or as triplets.

The IDs may also come from elsewhere, for a file of numbers alone.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from common.arrays import Floats, Ints
from common.errors import DataError
from common.labels import Labels
from common.table.cells import is_number, labels_of, parse_labels, parse_reals, real_of
from common.table.layout import BLANKS, BLANKS_AND_COMMAS, Layout, commas_to_blanks, names_of, recognise
from common.table.options import TableOptions
from common.table.reader import read_columns, read_source
from common.table.scan import Cells, LineBlock, blocks
from common.table.source import Source, open_source
from common.table.table import Table, Wanted

TRIPLETS = Wanted(3, (0, 1), (2,))
HEADING = re.compile(r"(?i)(?!(na|nan|inf)$)[^\W\d].*")


@dataclass(frozen=True)
class MatrixElements:
    name: str
    ids: Labels
    rows: Ints
    columns: Ints
    values: Floats
    lines: Ints


def read_matrix(path: Path, options: TableOptions, ids: Labels | None = None) -> MatrixElements:
    """Reads a symmetric matrix. With `ids`, the file holds numbers alone, and its rows are in their order."""
    if ids is not None and path.suffix.lower() == ".bin":
        return _of_binary(path, ids)
    if path.suffix.lower() == ".bin":
        raise _without_ids(str(path))
    source, name = open_source(path, options), str(path)
    layout = recognise(source.text, name, None, source.separator)
    fields = max(len(names_of(row)) for row in layout.sample)
    if ids is not None:
        return _of_numbers(source, name, layout, options, ids)
    is_triangle = [len(names_of(row)) for row in layout.rows[:4]] in ([1, 2, 3, 4], [2, 3, 4, 5])
    first = (
        layout.head[0]
        if is_triangle
        else next(
            line
            for line, row in zip(layout.head, layout.rows)
            if len(names_of(row)) >= fields - 1 or line.start == layout.start
        )
    )
    top = names_of(layout.rows[layout.head.index(first)])
    if layout.fields == 3 and not is_triangle and sorted(top[-2:]) != sorted(row[0] for row in layout.rows[1:]):
        return of_triplets(_triplets(source, name, layout, options, _triplet_columns(layout)))
    if layout.fields in (4, 5) and len(layout.rows) > layout.fields + 2 and not is_triangle:
        if all(is_number(cell) for row in layout.sample for cell in names_of(row)) and not layout.header:  # as GCTA's
            raise _without_ids(name)
        return of_triplets(_triplets(source, name, layout, options, _triplet_columns(layout)))
    if all(map(is_number, top)) and any(real_of(cell, options.decimal)[0] % 1 for cell in top[:1]):
        raise _without_ids(name)
    parts = _blocks(source, name, layout, first.start)
    lines = np.concatenate([block.line_numbers for block in parts])
    fields = max(int(block.cell_counts.max(initial=0)) for block in parts) if is_triangle else fields
    has_top, has_side = len(lines) >= fields, len(lines) <= fields
    size = len(lines) - has_top
    is_text_misplaced = not (has_side or is_number(layout.sample[-1][0])) or not (has_top or is_number(top[-1]))
    if size != fields - has_side or is_text_misplaced:
        raise DataError(
            f"{name} has {len(lines)} lines of {fields} fields. Give a square matrix with its IDs in the first column "
            "or the first line, or three columns: row ID, column ID and value."
        )
    side = Labels.join([parse_labels(block.cells(0))[0] for block in parts]).take(slice(has_top, None))
    across = labels_of([cell for cell in top if cell][-size:]) if has_top else side
    if has_top and all(map(is_number, top)) and (across.is_text.any() or len(across.recode()[0]) < size):
        raise _without_ids(name)
    values = _values(parts, size, has_side, has_top, options)
    return of_square(name, side if has_side else across, across, values[has_top:], lines[has_top:])


def _without_ids(name: str) -> DataError:
    return DataError(
        f"{name} has no IDs, only numbers. Name a file with an ID for each row after it: "
        f'given(COLUMN, "{Path(name).name}", "ids.txt"). A .fam or .id file of PLINK\'s will do.'
    )


def _blocks(source: Source, name: str, layout: Layout, start: int) -> list[LineBlock]:
    text, separator = source.text, layout.separator
    if separator == BLANKS_AND_COMMAS:
        text, separator = text[:start] + commas_to_blanks(text[start:]), BLANKS
    return list(blocks(text, separator, name, start))


def _values(parts: list[LineBlock], size: int, has_side: bool, has_top: bool, options: TableOptions) -> Floats:
    """Lines x columns, with NaN for what is not there."""
    values, row = np.full((sum(len(block.line_numbers) for block in parts), size), np.nan), 0
    for block in parts:
        for start, count, line in zip(block.first_cell + has_side, block.cell_counts - has_side, block.line_numbers):
            run = slice(start, start + count)
            cells = Cells(block.buffer, block.starts[run], np.minimum(block.ends[run] - block.starts[run], 100))
            numbers, verdicts = parse_reals(
                cells, options.decimal or ("comma" if b"," in cells.text().tobytes() else "point")
            )
            values[row, :count] = numbers[:size]
            if row >= has_top and len(wrong := np.flatnonzero(np.isnan(numbers) & (verdicts > 0))):
                cell, column = cells.text(wrong[:1])[0].decode(errors="replace"), wrong[0] + 1 + has_side
                raise DataError(f"{block.name}, line {line}, column {column}: not a number: '{cell}'. Correct it.")
            if row >= has_top and not np.isnan(numbers[size:]).all():
                raise DataError(f"{block.name}, line {line}: more than the {size} values of a row. Correct it.")
            row += 1
    return values


def _triplet_columns(layout: Layout) -> Wanted:
    """The values are in the only column with fractions, or else in the third."""
    rows = [row for row in layout.sample if len(row) >= layout.fields]
    fractions = [k for k in range(layout.fields) if any(real_of(row[k])[0] % 1 > 0 for row in rows)]
    value = fractions[0] if len(fractions) == 1 else 2
    return Wanted(max(value + 1, 3), [k for k in range(3) if k != value][:2], (value,))


def _triplets(source: Source, name: str, layout: Layout, options: TableOptions, wanted: Wanted) -> Table:
    """A line whose value is a word is a header, whatever stands beside that."""
    for k, row in enumerate(layout.rows[: layout.skipped + 1]):
        if len(row) >= wanted.width and k + 1 < len(layout.rows) and HEADING.fullmatch(row[max(wanted.reals)]):
            return read_columns(source, name, layout.with_header(k), wanted, options.decimal)
    return read_source(source, name, wanted, options)


def _of_numbers(source: Source, name: str, layout: Layout, options: TableOptions, ids: Labels) -> MatrixElements:
    """A square, a lower triangle, or a line for each element that starts with its row and column, from 1."""
    widths = {len(names_of(row)) for row in layout.rows[layout.skipped :]}
    if widths in ({3}, {4}) and (len(ids) not in widths or len(layout.rows) > len(ids) + 1):
        table = _triplets(source, name, layout, options, Wanted(max(widths), (0, 1), (max(widths) - 1,)))
        elements = of_triplets(table)
        if (
            not np.array_equal(elements.ids.numbers - elements.ids.numbers[0], np.arange(len(ids)))
            or elements.ids.numbers[0] > 1
        ):
            raise DataError(
                f"{name} does not number its rows from 1 to {len(ids)}, the number of IDs. Check both files."
            )
        levels, codes = distinct_ids(name, ids)
        return replace(elements, ids=levels, rows=codes[elements.rows], columns=codes[elements.columns])
    start = next(
        (
            line.start
            for line, row in zip(layout.head, layout.rows)
            if 2 * sum(map(is_number, row)) > len(names_of(row))
        ),
        0,
    )
    parts = _blocks(source, name, layout, start)
    if len(lines := np.concatenate([block.line_numbers for block in parts])) != len(ids):
        raise DataError(f"{name} has {len(lines)} lines of numbers, and there are {len(ids)} IDs. Check both files.")
    return of_square(name, ids, ids, _values(parts, len(ids), False, False, options), lines)


def _of_binary(path: Path, ids: Labels) -> MatrixElements:
    """GCTA's lower triangle in single precision; or PLINK's, which may be square and in double precision."""
    size, values = len(ids), np.full((len(ids),) * 2, np.nan)
    forms = {(count * width): (count, f"<f{width}") for width in (8, 4) for count in (size**2, size * (size + 1) // 2)}
    if (form := forms.get(path.stat().st_size)) is None:
        raise DataError(f"{path} does not have the size of a matrix of {size} IDs. Check both files.")
    values[np.tri(size, k=size * (form[0] == size**2), dtype=bool)] = np.fromfile(path, form[1])
    return of_square(str(path), ids, ids, values, np.arange(1, size + 1))


def distinct_ids(name: str, side: Labels) -> tuple[Labels, Ints]:
    ids, rows = side.recode()
    if len(ids) != len(side):
        twice = side[int(np.argmax((np.bincount(rows + 1)[rows + 1] > 1) | (rows < 0)))]
        raise DataError(f"{name}: two rows start with {twice}. Give the IDs, each once, in the first column.")
    return ids, rows


def of_square(name: str, side: Labels, top: Labels, values: Floats, lines: Ints) -> MatrixElements:
    """One triangle may be left empty."""
    ids, rows = distinct_ids(name, side)
    columns = ids.find(top)
    if (columns < 0).all():  # R puts an X before a column's name that is a number
        columns = ids.find(labels_of([label.removeprefix("X") for label in top.as_typed()]))
    if np.isinf(values).any():
        raise DataError(
            f"{name}, line {lines[np.isinf(values).any(axis=1).argmax()]}: an element is infinite. Correct it."
        )
    if (
        values.shape != (len(side), len(top))
        or len(top) != len(side)
        or len(np.unique(columns[columns >= 0])) != len(ids)
    ):
        stranger = f" ({top[int(columns.argmin())]})" if (columns < 0).any() else ""
        raise DataError(
            f"{name}: the first line{stranger} and the first column do not hold the same IDs. Add or correct them."
        )
    values = values[:, np.argsort(columns)[rows]]
    if len(values) > 3 and not np.triu(values, 1).any():  # as PLINK's square0 has it
        values = np.where(np.tri(len(values), dtype=bool), values, np.nan)
    if (gaps := np.isnan(values) & np.isnan(values.T)).any():
        i, j = np.argwhere(gaps)[0]
        raise DataError(
            f"{name}, line {lines[i]}: the element of row {side[i]}, column {side[j]} is missing. Fill it in."
        )
    i, j = np.nonzero(~np.isnan(values) & ((values != 0) | (values.T != 0)))
    return MatrixElements(name, ids, rows[i], rows[j], values[i, j], lines[i])


def of_triplets(table: Table) -> MatrixElements:
    (rows, columns), (values,) = (table.labels[k] for k in sorted(table.labels)), table.reals.values()
    incomplete = np.flatnonzero(table.sound & (rows.missing | columns.missing | np.isnan(values)))
    table.faults.add(
        "A line without two IDs and a value", "complete it.", incomplete, lambda k: f"line {table.lines[k]}"
    )
    table.faults.raise_any()
    ids, codes = Labels.join([rows, columns]).recode()
    return MatrixElements(table.name, ids, codes[: len(rows)], codes[len(rows) :], values, table.lines)
