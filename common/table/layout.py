"""Recognises how a table is laid out: its separator, and the title and header above its first record."""

import re
from dataclasses import dataclass

from common import limits
from common.errors import UserError
from common.table.cells import MISSING_MARKS
from common.table.scan import line_too_long, scan
from common.text import fortran_number

HEAD_LINES = 40  # a title and header are looked for among these
SAMPLED_LINES = 200
BLANKS, BLANKS_AND_COMMAS = "", " ,"
SEPARATOR_NAMES = {
    BLANKS: "blanks",
    BLANKS_AND_COMMAS: "blanks and commas",
    "\t": "tabs",
    ",": "commas",
    ";": "semicolons",
    "|": "vertical bars",
}
HEADER_WORDS = re.compile(
    r"(animal|anim|id|indiv\w*|calf|progeny|sire|dam|father|mother|mgs|parent[12]?)[_ .]?(id|no)?"
)


@dataclass(frozen=True)
class Layout:
    separator: str
    start: int  # the byte at which the records begin
    header: list[str]
    passed_over: list[tuple[int, str]]  # line number and text of the title and header


@dataclass(frozen=True)
class _Line:
    number: int
    start: int
    text: str


def recognise(text: bytes, name: str, width: int, separator: str | None = None) -> Layout:
    """The layout of a table with at least `width` columns."""
    head = _head(text, name)
    if not head:
        raise UserError(f"{name} is empty. Give the name of a file with records in it.")
    body = _sample(text, head)
    if separator is None:
        separator = _separator(body, name, width)
    rows = [split(line.text, separator) for line in head]
    profile = _Profile([split(line, separator) for line in body], width)
    skipped = next((k for k, row in enumerate(rows) if profile.is_record(row)), len(head))
    for k, row in enumerate(rows[: skipped + 3]):  # a title with numbers in it still stands above a header
        if k > skipped and profile.is_header(row) and not any(map(profile.is_sound_record, rows[:k])):
            skipped = k + 1
    if skipped == len(head):
        raise UserError(
            f"{name}: none of its first {len(head)} lines looks like a record of {width} fields separated by "
            f"{SEPARATOR_NAMES[separator]}. Check the file name and the number of fields."
        )
    header = next((row for row in rows[:skipped] if profile.is_header(row)), [])
    return Layout(separator, head[skipped].start, header, [(line.number, line.text) for line in head[:skipped]])


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, for looking at; an unclosed quote is left for the reading to report."""
    if separator == BLANKS_AND_COMMAS:
        line, separator = commas_to_blanks(line.encode()).decode(), BLANKS
    if line.count('"') == 0 or line.count('"') % 2:
        return [cell.strip() for cell in line.split(separator or None)]
    return next(iter(scan(line.encode(), separator, "").rows()), [])


def commas_to_blanks(text: bytes) -> bytes:
    """Fortran takes blanks and commas alike; nothing between two commas is a missing value."""
    return re.sub(rb"(?m)(^|,)(?=[ \t]*,)", rb"\1 . ", text).replace(b",", b" ")


def _head(text: bytes, name: str) -> list[_Line]:
    lines: list[_Line] = []
    start, number = 0, 1
    while start < len(text) and len(lines) < HEAD_LINES:
        end = text.find(b"\n", start) + 1 or len(text)
        if end - start > limits.LINE_BYTES:
            raise line_too_long(name, number)
        if text[start:end].strip(b' \t\n\v\f,;|"'):
            lines.append(_Line(number, start, text[start:end].decode().rstrip("\n")))
        start, number = end, number + 1
    return lines


def _sample(text: bytes, head: list[_Line]) -> list[str]:
    """Lines likely to be records: the later half of the head, and others from all over the file."""
    sample = {line.start: line.text for line in head[len(head) // 2 :]}
    for at in range(head[-1].start, len(text), max((len(text) - head[-1].start) // SAMPLED_LINES, 1)):
        if start := text.find(b"\n", at) + 1:
            line = text[start : text.find(b"\n", start) + 1 or len(text)]
            if len(line) < limits.LINE_BYTES and line.strip(b' \t\n\v\f,;|"'):
                sample[start] = line.decode().rstrip("\n")
    return list(sample.values())


def _separator(lines: list[str], name: str, width: int) -> str:
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines]

    def mostly(condition: list[bool]) -> bool:
        return 2 * sum(condition) > len(condition)

    def fits(separator: str) -> bool:
        rows = [split(line, separator) for line in bare]
        run_together = [any(_is_run_of_numbers(cell) for cell in row[:width]) for row in rows]
        return mostly([len(row) >= max(width, 2) for row in rows]) and not mostly(run_together)

    if fits("\t"):
        return _tabs_or_blanks(bare, name, width)
    for separator in ";|,":
        if fits(separator):
            return separator
    if fits(BLANKS) and not any(re.search(r"(?<!\d),|,(?!\d)|,\S*,", " ".join(line.split()[:width])) for line in bare):
        return BLANKS
    if mostly(["," in line for line in bare]) and fits(BLANKS_AND_COMMAS):
        return BLANKS_AND_COMMAS
    return max((BLANKS, "\t", ";", "|", ","), key=lambda s: sum(len(split(line, s)) for line in bare))


def _is_run_of_numbers(cell: str) -> bool:
    parts = cell.split()
    return len(parts) > 1 and all(_is_number(part) for part in parts)


def _tabs_or_blanks(lines: list[str], name: str, width: int) -> str:
    """Two tabs in a row are an empty cell in an export, but only padding in a file aligned by hand."""
    by_tabs, by_blanks = [split(line, "\t") for line in lines], [line.split() for line in lines]
    tabs_even, blanks_even = (len({len(row) for row in rows}) == 1 for rows in (by_tabs, by_blanks))
    if min(map(len, by_blanks)) < width or all(a[:width] == b[:width] for a, b in zip(by_tabs, by_blanks)):
        return "\t"
    if not any("" in row[:width] for row in by_tabs):  # only labels with blanks in them differ
        return "\t"
    if tabs_even and all(any(row[column] for row in by_tabs if column < len(row)) for column in range(width)):
        return "\t"
    gaps = {gap for line in lines for gap in re.findall(r"\t+", line.strip())}
    if blanks_even and (len(gaps) == 1 or not tabs_even):
        return BLANKS
    raise UserError(
        f"{name} has tabs with nothing between them, which may be empty cells or only padding. "
        "Write NA in empty cells, or leave one tab between fields."
    )


def _is_number(cell: str) -> bool:
    return fortran_number(cell.replace(",", ".")) is not None


def _names_columns(cells: list[str]) -> bool:
    """Such as `animal sire dam`, which is a header even with no records below it to differ from."""
    return sum(bool(HEADER_WORDS.fullmatch(cell.lower())) for cell in cells) > 1 and not any(map(_is_number, cells))


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "9", cell)


class _Profile:
    """What the cells of each column look like, to tell a record, even a damaged one, from a heading."""

    def __init__(self, rows: list[list[str]], width: int) -> None:
        self.width = width
        columns = [[row[k] for row in rows if k < len(row) and row[k] not in MISSING_MARKS] for k in range(width)]
        self.numeric = [2 * sum(map(_is_number, column)) > len(column) for column in columns]
        self.shapes = [set(map(_shape, column)) for column in columns]
        self.numbered = [bool(column) and all(re.search(r"\d", cell) for cell in column) for column in columns]

    def _like_data(self, column: int, cell: str) -> bool:
        if _is_number(cell) or cell in MISSING_MARKS[1:]:
            return True
        if self.numeric[column]:
            return 2 * sum(map(str.isdigit, cell)) >= len(cell) > 0 and not re.fullmatch(r"[^\W\d_]+_?\d+", cell)
        if _shape(cell) in self.shapes[column]:
            return True
        is_column_name = re.fullmatch(rf"(?i)(v|x|var|col|column|field)[ _]?{column + 1}", cell)
        return "9" in _shape(cell) and not is_column_name

    def _likeness(self, row: list[str]) -> list[bool]:
        return [self._like_data(column, cell) for column, cell in enumerate(row[: self.width]) if cell]

    def is_header(self, row: list[str]) -> bool:
        cells = row[: self.width]
        if _names_columns(cells):
            return True
        if len([cell for cell in cells if cell]) < max(self.width - 1, 1) or any(self._likeness(row)):
            return False
        unlike = any(cell and numbered for cell, numbered in zip(cells, self.numbered)) or any(self.numeric)
        return unlike or any(HEADER_WORDS.fullmatch(cell.lower()) for cell in cells)

    def is_sound_record(self, row: list[str]) -> bool:
        likeness = self._likeness(row)
        return 2 * sum(likeness) > len(likeness) or (2 * sum(likeness) == len(likeness) and len(row) >= self.width)

    def is_record(self, row: list[str]) -> bool:
        """In doubt a line is a record: its faults are then reported instead of passed over."""
        likeness = self._likeness(row)
        is_comment = row[:1] == ["#"] or (likeness and row[0].startswith("#") and not self.is_sound_record(row))
        if not likeness or is_comment or _names_columns(row[: self.width]):
            return False
        if any(likeness):
            return likeness[0] or len(row) == self.width or self.is_sound_record(row)
        return len(row) >= self.width and len(likeness) > 1 and not self.is_header(row)
