"""Reads the wanted columns of a table, and says what it recognised and what is wrong."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.errors import Faults, UserError, first_few
from common.labels import Labels
from common.table.cells import Verdict, parse_labels, parse_reals
from common.table.layout import BLANKS, BLANKS_AND_COMMAS, SEPARATOR_NAMES, Layout, commas_to_blanks, recognise, split
from common.table.scan import Block, Cells, blocks
from common.table.source import open_source

PREVIEW_LINES, PREVIEW_CELL = 4, 14
RARE_TEXT = 0.05  # text this rare among whole numbers is more likely a slip than a label
CELL_FAULTS = {
    Verdict.NOT_A_NUMBER: (
        "Not a number",
        "correct the value, or write NA if it is missing. If the column holds text, check the positions answered.",
    ),
    Verdict.NOT_FINITE: ("NaN, infinity or a value beyond 1e50", "correct the value, or write NA if it is missing."),
    Verdict.FRACTION: (
        "A fraction where an ID or a class is expected",
        "check the number of integer fields and the positions. If it is a label, put a letter in front of it.",
    ),
    Verdict.ROUNDED: (
        "An ID that a spreadsheet has rounded",
        "format the column as text, or as a number without decimals, and export it again from the original.",
    ),
    Verdict.DOUBTFUL: (
        "An ID or class that looks like a mark for 'missing'",
        "write NA if it is unknown, or give it another name.",
    ),
}


@dataclass
class Table:
    """Columns are keyed by their place on the line, counted from 0."""

    faults: Faults
    lines: Ints
    sound: Mask  # rows that are long enough and have no faulty cell
    header: list[str]
    labels: dict[int, Labels] = field(default_factory=dict)
    reals: dict[int, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def column_name(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({self.header[column]})" if column < len(self.header) else "")


def read_table(
    path: Path, width: int, label_columns: Collection[int], real_columns: Collection[int], code_page: str = "cp1252"
) -> Table:
    """Faults of single lines are collected in the table, for the caller to add to and raise."""
    source = open_source(path, code_page)
    layout = recognise(source.text, str(path), width, source.separator)
    text, separator = source.text, layout.separator
    if separator == BLANKS_AND_COMMAS:
        text, separator = text[: layout.start] + commas_to_blanks(text[layout.start :]), BLANKS
    reading = _Reading(text.count(b"\n", layout.start) + 1, label_columns, real_columns, width)
    for block in blocks(text, separator, str(path), layout.start):
        reading.take(block)
    table = reading.table(str(path), layout)
    table.notes.insert(0, f"{path} read as {source.form}, fields separated by {SEPARATOR_NAMES[layout.separator]}")
    return table


def preview(path: Path, width: int, code_page: str) -> list[list[str]]:
    """The header, if any, and the first few records."""
    try:
        source = open_source(path, code_page)
        layout = recognise(source.text, str(path), width, source.separator)
    except UserError as problem:
        return [[str(problem)]]
    lines = source.text[layout.start : layout.start + 100_000].decode(errors="replace").splitlines()[:PREVIEW_LINES]
    rows = ([layout.header] if layout.header else []) + [split(line, layout.separator) for line in lines]
    return [[cell[:PREVIEW_CELL] for cell in row] for row in rows]


class _Reading:
    """Gathers the columns block by block."""

    def __init__(
        self, capacity: int, label_columns: Collection[int], real_columns: Collection[int], width: int
    ) -> None:
        self.width, self.rows, self.scanned = width, 0, 0
        self.lines, self.counts = np.empty(capacity, np.int64), np.empty(capacity, np.int32)
        self.sound = np.ones(capacity, bool)
        self.numbers = {column: np.empty(capacity, np.int64) for column in label_columns}
        self.spellings: dict[int, list[tuple[slice, np.ndarray]]] = {column: [] for column in label_columns}
        self.reals = {column: np.empty(capacity) for column in real_columns}
        self.faulty: dict[Verdict, list[tuple[int, int, str]]] = {verdict: [] for verdict in CELL_FAULTS}
        self.marks: dict[tuple[int, Verdict], str] = {}  # an example of each decimal mark in each column

    def take(self, block: Block) -> None:
        rows = slice(self.rows, self.rows + len(block.line_numbers))
        self.lines[rows], self.counts[rows] = block.line_numbers, block.cell_counts
        self.sound[rows] = block.cell_counts >= self.width
        for column, numbers in self.numbers.items():
            labels, verdicts = parse_labels(cells := block.cells(column))
            numbers[rows] = labels.numbers
            if labels.spelling is not None:
                self.spellings[column].append((rows, labels.spelling))
            self._note(block, column, cells, verdicts)
        for column, reals in self.reals.items():
            reals[rows], verdicts = parse_reals(cells := block.cells(column))
            self._note(block, column, cells, verdicts)
        self.rows, self.scanned = rows.stop, self.scanned + block.lines_scanned

    def _note(self, block: Block, column: int, cells: Cells, verdicts: Ints) -> None:
        for verdict in map(Verdict, range(1, int(verdicts.max(initial=0)) + 1)):
            if verdict not in CELL_FAULTS and (column, verdict) in self.marks:
                continue
            rows = np.flatnonzero((verdicts == verdict) & (block.cell_counts >= self.width))
            if verdict in CELL_FAULTS:
                self.sound[self.rows + rows] = False
                places = zip(block.line_numbers[rows].tolist(), cells.text(rows).tolist())
                self.faulty[verdict] += [(line, column, cell.decode()) for line, cell in places]
            elif len(rows):
                self.marks[column, verdict] = f"line {block.line_numbers[rows[0]]}: {cells.text(rows[:1])[0].decode()}"

    def table(self, name: str, layout: Layout) -> Table:
        used = slice(self.rows)
        table = Table(Faults(name), self.lines[used], self.sound[used], layout.header)
        table.reals = {column: reals[used] for column, reals in self.reals.items()}
        table.labels = {column: Labels(self.numbers[column][used], self._spelling(column)) for column in self.numbers}
        table.notes += [
            f"line {line} passed over as a title or header: {text[:60]}" for line, text in layout.passed_over
        ]
        if self.scanned > self.rows:
            table.notes.append(f"{self.scanned - self.rows} empty lines passed over")
        self._check_lengths(table, name, layout)
        self._check_decimal_marks(table, layout)
        for verdict, cells in self.faulty.items():
            places = [f"line {line}, {table.column_name(column)}: {cell}" for line, column, cell in sorted(cells)]
            table.faults.add(*CELL_FAULTS[verdict], range(len(places)), places.__getitem__)
        for column, labels in table.labels.items():
            text = np.flatnonzero(labels.is_text)
            if 0 < len(text) <= max(RARE_TEXT * self.rows, 1) < labels.is_number.sum():
                found = first_few(f"'{labels[row]}' on line {table.lines[row]}" for row in text[:1000])
                table.warnings.append(
                    f"{name}, {table.column_name(column)} holds whole numbers but for {found}. "
                    "Text is taken as a label of its own; correct it if it is a slip."
                )
        return table

    def _spelling(self, column: int) -> np.ndarray | None:
        if not self.spellings[column]:
            return None
        spelling = np.zeros(self.rows, f"S{max(part.itemsize for _, part in self.spellings[column])}")
        for rows, part in self.spellings[column]:
            spelling[rows] = part
        return spelling

    def _check_lengths(self, table: Table, name: str, layout: Layout) -> None:
        counts = self.counts[: self.rows]
        table.faults.add(
            f"A line with fewer than {self.width} fields separated by {SEPARATOR_NAMES[layout.separator]}",
            "complete the line, writing NA for what is missing, or correct the number of fields answered.",
            np.flatnonzero(counts < self.width),
            lambda row: f"line {table.lines[row]}: {counts[row]} fields",
        )
        usual = int(np.bincount(counts, minlength=1).argmax())
        if usual > self.width:
            table.notes.append(f"columns after the first {self.width} ignored")
        if len(uneven := np.flatnonzero((counts != usual) & (counts >= self.width))) and usual >= self.width:
            table.warnings.append(
                f"{name}: most lines have {usual} fields, but not line {first_few(table.lines[uneven].tolist())}. Only "
                f"the first {self.width} are read, so check that no value there has slipped into another column."
            )

    def _check_decimal_marks(self, table: Table, layout: Layout) -> None:
        for column in self.reals:
            point, comma, unsure = (
                self.marks.get((column, verdict))
                for verdict in (Verdict.DECIMAL_POINT, Verdict.DECIMAL_COMMA, Verdict.COMMA_OR_THOUSANDS)
            )
            where = table.column_name(column)
            if point and (comma or unsure):
                cause, places = f"Both points and commas in the numbers of {where}", [point, str(comma or unsure)]
            elif unsure and not comma and layout.separator != ";":
                cause, places = f"A comma in {where} that may mark decimals or thousands", [unsure]
            else:
                table.notes += [f"decimal commas in {where}"] if comma or unsure else []
                continue
            remedy = "write the column with decimal points and no thousands separators."
            table.faults.add(cause, remedy, range(len(places)), places.__getitem__)
