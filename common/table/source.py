"""Opens a pedigree or data file, text or xlsx, as UTF-8 text."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.errors import UserError
from common.labels import quoted
from common.text import to_utf8

ZIP_SIGNATURE, OLD_EXCEL_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
UNCALCULATED = "#VALUE!"


@dataclass(frozen=True)
class Source:
    text: bytes
    form: str
    separator: str | None = None  # where it is known without looking


def open_source(path: Path, code_page: str) -> Source:
    raw = path.read_bytes()
    if raw.startswith(OLD_EXCEL_SIGNATURE):
        raise UserError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV, without a password.")
    if raw.startswith(ZIP_SIGNATURE):
        return _workbook(raw, path)
    text, encoding = to_utf8(raw, str(path), code_page)
    return Source(text, f"{encoding} text")


def _workbook(raw: bytes, path: Path) -> Source:
    """The first sheet that has anything on it, a row to a line."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            books = [load_workbook(io.BytesIO(raw), read_only=True, data_only=values) for values in (True, False)]
            for sheets in zip(*(book.worksheets for book in books)):
                for sheet in sheets:
                    sheet.reset_dimensions()
                rows = [list(map(_cell, *pair)) for pair in zip(*(s.iter_rows(values_only=True) for s in sheets))]
                if any(map(any, rows)):
                    width = max(map(len, rows))
                    text = "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in rows)
                    return Source(text.encode(), f"xlsx, sheet '{sheets[0].title}' of {len(books[0].worksheets)}", "\t")
    except MemoryError:
        raise
    except Exception as problem:  # openpyxl passes on whatever zipfile and the XML parser raise
        raise UserError(f"{path} is not a readable xlsx workbook ({problem}). Save it again as xlsx or CSV.") from None
    return Source(b"", "xlsx")


def _cell(value: Any, formula: Any) -> str:
    if value is None:
        return "" if formula is None else UNCALCULATED
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    text = " ".join(str(value).split())
    return quoted(text) if '"' in text else text
