"""The wanted columns of a file or a data frame, with what was recognised and what is wrong."""

from dataclasses import dataclass, field

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.errors import Faults, first_few
from common.labels import Labels
from common.table.cells import EXCEL_DIGITS

RARE_TEXT = 0.05  # text this rare among whole numbers is more likely a slip than a label
ENOUGH_ROUND_IDS = 4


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

    @property
    def name(self) -> str:
        return self.faults.file

    def column_name(self, column: int) -> str:
        named = column < len(self.header) and self.header[column]
        return f"column {column + 1}" + (f" ({self.header[column]})" if named else "")

    def warn_of_odd_labels(self) -> None:
        for column, labels in self.labels.items():
            where = f"{self.name}, {self.column_name(column)}"
            if len(slips := self._lone_text(column)):
                found = first_few(f"'{labels[row]}' on line {self.lines[row]}" for row in slips[:1000])
                self.warnings.append(
                    f"{where} holds whole numbers but for {found}. "
                    "Text is taken as a label of its own; correct it if it is a slip."
                )
            long = labels.numbers[labels.numbers >= 10**EXCEL_DIGITS]
            if len(long) >= ENOUGH_ROUND_IDS and not (long % 10).any():
                self.warnings.append(
                    f"{where}: every ID of more than {EXCEL_DIGITS} digits ends in 0, as when a spreadsheet has "
                    "rounded them and so merged animals. If so, import the original again with the column as text."
                )

    def _lone_text(self, column: int) -> Ints:
        """The rows of text that is rare among numbers, and that no other column confirms."""
        labels = self.labels[column]
        rows = np.flatnonzero(labels.is_text)
        if len(rows) == 0:
            return rows
        numbers = np.count_nonzero(labels.is_number & ~labels.unknown)
        if not len(rows) <= max(RARE_TEXT * (numbers + len(rows)), 1) < numbers:
            return rows[:0]
        for other in (one for key, one in self.labels.items() if key != column):
            rows = rows[~np.isin(labels.spelled[rows], other.spelled[other.is_text])]
        return rows
