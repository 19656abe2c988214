"""One sheet of an xlsx workbook as tab-separated text, a row to a line."""

import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from openpyxl import load_workbook
from openpyxl.utils import coordinate_to_tuple

from common import limits
from common.errors import UserError, first_few
from common.labels import quoted
from common.table.cells import EXCEL_DIGITS, UNCALCULATED
from common.table.options import TableOptions

FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
HIDDEN_ROW, ROW_NUMBER = re.compile(rb'<(?:\w+:)?row [^>]*hidden="(?:1|true)"[^>]*>'), re.compile(rb' r="(\d+)"')
STRAY_COLUMNS = 200
CALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(1|true)"')


@dataclass(frozen=True)
class Sheet:
    text: bytes
    name: str
    count: int  # of all sheets
    notes: list[str]
    warnings: list[str]


def read_sheet(path: Path, options: TableOptions, most_rows: int | None = None) -> Sheet:
    """The sheet asked for, or else the first visible one that has anything on it."""
    try:
        with warnings.catch_warnings(), path.open("rb") as stream:
            warnings.simplefilter("ignore")
            if (size := sum(part.file_size for part in zipfile.ZipFile(stream).infolist())) > limits.WORKBOOK_BYTES:
                raise UserError(
                    f"{path} unpacks to {size} bytes, above the limit of {limits.WORKBOOK_BYTES}. Save it as CSV."
                )
            sheets = load_workbook(stream, read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()
            chosen, notes, doubts = _choose(sheets, path, options)
            rows = [_filled(row) for row in islice(chosen.iter_rows(values_only=True), most_rows)]
            if most_rows is None:
                archive = zipfile.ZipFile(stream)
                book, part = _parts(archive, chosen.title)
                for row, column in _uncalculated(archive, book, part):
                    rows[row] = [
                        *rows[row][:column],
                        *[None] * (column - len(rows[row])),
                        UNCALCULATED,
                        *rows[row][column + 1 :],
                    ]
                doubts += _hidden_rows(archive.read(part), rows, path)
    except (UserError, MemoryError):
        raise
    except Exception as problem:  # openpyxl passes on whatever zipfile and the XML parser raise
        raise UserError(f"{path} is not a readable xlsx workbook ({problem}). Save it again as xlsx or CSV.") from None
    return Sheet(_as_text(rows), chosen.title, len(sheets), notes, doubts)


def _filled(row: Sequence[Any]) -> Sequence[Any]:
    """Takes a row as far as its last value. A cell that has only a format counts for nothing."""
    left = len(row) - row.count(None)
    return (
        row[: next(islice((k + 1 for k, value in enumerate(row) if value is not None), left - 1, None))] if left else ()
    )


def _hidden_rows(sheet: bytes, rows: list[Sequence[Any]], path: Path) -> list[str]:
    numbers = (ROW_NUMBER.search(tag) for tag in HIDDEN_ROW.findall(sheet))
    hidden = [k for number in numbers if number and (k := int(number[1])) <= len(rows) and rows[k - 1]]
    said = f"{path} has {len(hidden)} hidden or filtered rows, which are read like the others: {first_few(hidden)}."
    return [f"{said} Delete them if they are to be left out."] * bool(hidden)


def _choose(sheets: list[Any], path: Path, options: TableOptions) -> tuple[Any, list[str], list[str]]:
    def names(some: list[Any]) -> str:
        return first_few((f"'{sheet.title}'" for sheet in some), 20)

    if options.sheet is not None:
        by_name = {str(k): sheet for k, sheet in enumerate(sheets, 1)} | {s.title.casefold(): s for s in sheets}
        if options.sheet.casefold() not in by_name:
            raise UserError(f"{path} has no sheet '{options.sheet}'. Give {options.sheet_flag} one of {names(sheets)}.")
        return by_name[options.sheet.casefold()], [], []
    filled = [s for s in sheets if any(map(_filled, s.iter_rows(values_only=True)))]
    visible = [sheet for sheet in filled if sheet.sheet_state == "visible"]
    hidden = [sheet for sheet in filled if sheet not in visible]
    if hidden and not visible:
        raise UserError(f"{path} has data only on hidden sheets: {names(hidden)}. Name one with {options.sheet_flag}.")
    chosen, doubts = (visible or sheets)[0], []
    if len(visible) > 1:
        doubts.append(
            f"{path} has several sheets. '{chosen.title}' was read, and not {names(visible[1:])}. "
            f"Choose one with {options.sheet_flag} NAME."
        )
    return chosen, [f"hidden sheets passed over: {names(hidden)}"] if hidden else [], doubts


def _parts(archive: zipfile.ZipFile, title: str) -> tuple[bytes, str]:
    """The workbook's own part, and the name of a sheet's."""
    book_part = next(part for kind, part in _related(archive, "").values() if kind.endswith("/officeDocument"))
    book = archive.read(book_part)
    entry = next(sheet for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet") if sheet.get("name") == title)
    _, part = _related(archive, book_part)[next(value for key, value in entry.items() if key.endswith("}id"))]
    return book, part


def _uncalculated(archive: zipfile.ZipFile, book: bytes, part: str) -> Iterator[tuple[int, int]]:
    """The formulas without a true stored result, which openpyxl cannot tell from those whose result is empty.

    A program that writes formulas stores nothing, or 0, and asks the spreadsheet to calculate on opening.
    """
    if not FORMULA.search(archive.read(part)):
        return
    results: defaultdict[int, dict[int, str | None]] = defaultdict(dict)
    for row, column, cell in _cells(archive, part):
        if cell.find("{*}f") is not None and cell.find("{*}is") is None:
            stored = cell.findtext("{*}v")
            results[column][row] = stored if stored or cell.get("t") == "str" else None
    never_calculated = CALCULATE_ON_OPENING.search(book) is not None
    for column, by_row in results.items():
        placeholders = never_calculated and set(by_row.values()) <= {"0", None}
        yield from ((row, column) for row, stored in by_row.items() if stored is None or placeholders)


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the name of each part that this one refers to."""
    folder, slash, name = part.rpartition("/")
    sheets = {}
    for link in ElementTree.fromstring(archive.read(f"{folder}{slash}_rels/{name}.rels")):
        target = link.attrib["Target"]
        sheets[link.attrib["Id"]] = link.attrib["Type"], target[1:] if target[0] == "/" else folder + slash + target
    return sheets


def _cells(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    row = 0
    with archive.open(part) as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag.endswith("}row"):
                row, column = int(element.get("r", row + 1)), 0
                for cell in element.iterfind("{*}c"):
                    column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                    yield row - 1, column - 1, cell
                element.clear()


def _as_text(rows: list[Sequence[Any]]) -> bytes:
    long_numbers: defaultdict[int, list[int]] = defaultdict(list)
    for row in rows:
        for column, value in enumerate(row):
            if isinstance(value, int | float) and 10**EXCEL_DIGITS <= abs(value) < 1e300:
                long_numbers[column].append(int(value))
    rounded = {column for column, numbers in long_numbers.items() if not _kept_whole(numbers)}
    widths = sorted(map(len, filter(None, rows))) or [0]
    width = min(widths[-1], widths[len(widths) // 2] + STRAY_COLUMNS)  # a note far to the right does not widen all rows
    lines = (
        [_cell(value, k in rounded) for k, value in enumerate(row)] + [""] * (width - len(row)) if row else []
        for row in rows
    )
    return "".join("\t".join(line) + "\n" for line in lines).encode()


def _kept_whole(numbers: list[int]) -> bool:
    """Excel keeps 15 digits. Other writers keep a 16th, as far as a float holds it."""
    return max(map(abs, numbers)) < 2**53 and any(number % 10 for number in numbers)


def _cell(value: Any, rounded: bool) -> str:
    if value is None:
        return ""
    if rounded and isinstance(value, int | float) and 10**EXCEL_DIGITS <= abs(value) < 1e300:
        return f"{value:.{EXCEL_DIGITS - 1}e}"  # good as a real, and refused as an ID
    if isinstance(value, timedelta):
        value = value / timedelta(days=1)
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else _unmistakable(value)
    text = " ".join(str(value).split())
    return quoted(text) if '"' in text else text


def _unmistakable(value: float) -> str:
    """1.024 could be taken for a thousand and twenty-four; 1.024e+00 cannot, and as a label it is 1.024 again."""
    text = repr(value)
    return np.format_float_scientific(value) if text[-4:-3] == "." and "e" not in text else text
