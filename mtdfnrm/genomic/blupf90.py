"""BLUPF90's text genotypes: on each line an ID, then a digit for each marker. 5 is missing."""

import io
import re
from typing import Any

import numpy as np

from common.errors import DataError
from common.genotypes.packed import CODE_OF_COPIES, Genotypes, MarkerMap, pack
from common.table.cells import labels_of
from common.text import unicode_encoding, whole_lines

LINES_AT_A_TIME = 1024  # a multiple of 4
NO_CODE = 4
CODES = np.full(256, NO_CODE, np.uint8)
CODES[list(b"0125")] = CODE_OF_COPIES
ID = re.compile(r'[\s\ufeff]*(?:"([^"]*)"|([^\s,;]+))')
SEPARATORS = b' \t\n,;"\x1a'
FORM = "Each line holds an ID and then 0, 1, 2, or 5 for missing, for every marker."


def read(name: str, stream: Any, head: bytes, code_page: str) -> Genotypes:
    """The markers have no names, so they are numbered."""
    found = unicode_encoding(whole_lines(head))
    encoding = found if found and found.startswith(("utf-16", "utf-32")) else "latin-1"
    ids: list[str] = []
    rows: list[np.ndarray] = []
    parts: list[np.ndarray] = []
    markers = 0
    lines = io.TextIOWrapper(stream, encoding)
    try:
        for number, line in enumerate(lines, 1):
            line = _decoded(line, code_page) if encoding == "latin-1" and not line.isascii() else line
            if not (match := ID.match(line)) or not line.strip("\x1a\ufeff \t\n"):
                continue
            ids.append(match[1] or match[2] or "")
            rows.append(_codes(line[match.end() :], f"{name}, line {number}", markers))
            markers = len(rows[-1])
            if len(rows) == LINES_AT_A_TIME:
                parts, rows = [*parts, pack(np.transpose(rows))], []
    except UnicodeError:
        raise DataError(f"{name} is cut short, or is not text in one encoding. Save it as UTF-8.") from None
    finally:
        lines.close()
    parts += [pack(np.transpose(rows))] if rows else []
    unknown = np.full(markers, "")
    named = MarkerMap(np.arange(1, markers + 1).astype(str), unknown, np.zeros(markers, np.int64), unknown, unknown)
    return Genotypes(
        name, labels_of(ids), named, np.ascontiguousarray(np.hstack(parts or [np.zeros((0, 0), np.uint8)]))
    )


def _decoded(line: str, code_page: str) -> str:
    raw = line.encode("latin-1")
    return raw.decode(unicode_encoding(raw) or code_page).replace("\u00a0", " ")


def _codes(text: str, place: str, markers: int) -> np.ndarray:
    digits = text.encode().translate(None, SEPARATORS)
    codes = CODES[np.frombuffer(digits, np.uint8)]
    if (wrong := codes == NO_CODE).any():
        what = digits[wrong.argmax() :].decode(errors="replace")[0]
        cause = "; fractions, such as dosages, are not read" if what == "." else ", and no header" * (not markers)
        raise DataError(f"{place}: marker {wrong.argmax() + 1} is {what!r}. {FORM[:-1]}{cause}.")
    if len(codes) == 0 or (markers and len(codes) != markers):
        before = f", where the lines before have {markers}. It is cut short, or from another panel" * bool(markers)
        raise DataError(f"{place}: {len(codes)} genotypes{before}. {FORM}")
    return codes
