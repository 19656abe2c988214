"""What a header means for the columns, judged once they have been read whole."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from common.labels import Labels
from common.table.cells import MISSING_MARKS, is_number
from common.table.column_names import ANIMAL, names_a_relative
from common.table.layout import Layout
from common.table.table import Table


def reconsider(layout: Layout, table: Table) -> Layout | None:
    """Another layout, if the whole columns show that the line at the border between heading and records is misplaced.

    The names in a record recur, or resemble those below them. The names in a header do neither.
    """
    if layout.skipped and _is_record_after_all(layout.rows[layout.skipped - 1], table):
        return replace(layout, skipped=layout.skipped - 1)
    if layout.header or table.reals or len(table.lines) < 2 or layout.skipped + 1 == len(layout.head):
        return None
    names = _names(layout.rows[layout.skipped], table)
    if len(names) < len(table.labels) or not all(labels.is_text[0] for labels in table.labels.values()):
        return None
    below = Labels.join([labels.take(slice(1, None)) for labels in table.labels.values()])
    if np.isin(names, below.spelled).any():
        return None
    alike = [_resembles_any(name.decode(), below) for name in names]
    words = sum(names_a_relative(name.decode()) for name in names)
    if words > 1 or (not any(alike) and (words or not all(re.search(rb"\d", name) for name in names))):
        return layout.with_header(layout.skipped)
    if _parents_have_lines(table):
        table.warnings.append(
            f"{table.name}, line {table.lines[0]} is read as an animal, though none of its names occurs again. "
            "If it is a header, put # in front of it."
        )
    return None


def _names(row: list[str], table: Table) -> list[bytes]:
    cells = (row[column] for column in table.labels if column < len(row))
    return [cell.encode() for cell in cells if cell not in MISSING_MARKS and not is_number(cell)]


def _is_record_after_all(row: list[str], table: Table) -> bool:
    if len(row) <= max([*table.labels, *table.reals]) or row[0].startswith("#"):
        return False
    names = _names(row, table)
    spelled = [labels.spelling for labels in table.labels.values() if labels.spelling is not None]
    recurring = sum(any((column == name).any() for column in spelled) for name in names)
    return 2 * recurring > len(names) or (recurring > 0 and not table.reals)


def _resembles_any(name: str, others: Labels) -> bool:
    """Compares a cell with others by the letters before its first digit, or by its having no digit."""
    text = others.spelled[others.is_text]
    if (stem := re.match(r"\D*(?=\d)", name)) is None:
        characters = text.view(np.uint8).reshape(len(text), text.itemsize)
        return not (characters - np.uint8(ord("0")) < 10).any(axis=1).all()
    return bool(np.strings.startswith(text, stem[0].encode()).any())


def _parents_have_lines(table: Table) -> bool:
    """Whether, below the first line, one column lists all the IDs of the others."""
    columns = [labels.take(slice(1, None)) for labels in table.labels.values()]
    ids, codes = Labels.join(columns).recode()
    known = np.flatnonzero(~ids.unknown)
    return any(np.isin(known, column).all() for column in np.split(codes, len(columns)))


def row_names(layout: Layout, width: int, used: Collection[int], choice: str | None) -> tuple[bool, str]:
    """Whether to skip the first field of each line, and a warning where the answers leave that in doubt.

    R writes row names in front of each line, and no name for them in the header. Positions may have
    been counted in either. They are taken to be the header's only where they would use mere row numbers.
    """
    if choice is not None or not layout.header:
        return choice == "skip", ""
    first = [row[0] for row in layout.rows[layout.skipped :]]
    numbered = all(map(str.isdecimal, first)) and len(set(first)) == len(first)
    if not layout.header_is_short:
        if layout.header[0] or not numbered or 0 not in used or width >= layout.fields:
            return False, ""
        return False, (
            "column 1 has no name and may hold row names, but it is used. "
            "If the positions count only the named columns, say so with --row-names skip."
        )
    if width >= layout.fields:
        return False, ""
    if 0 in used and numbered and evidently_row_names(layout):
        return True, (
            "the header is one field short, and the first field of each line is skipped as a row name, as R writes "
            "them. If the positions count that field, say so with --row-names count."
        )
    return False, (
        "the header is one field short, as when R writes row names first. Positions count the fields of the lines, "
        "the first included. If they count the names of the header, say so with --row-names skip."
    )


def evidently_row_names(layout: Layout) -> bool:
    """R quotes them. Without quotes it takes a second column of distinct IDs under the name of one."""
    second = [row[1] for row in layout.rows[layout.skipped :] if len(row) > 1]
    are_ids = len(set(second)) == len(second) > 3 and ANIMAL.fullmatch(layout.header[0]) is not None
    return are_ids or layout.head[layout.skipped].text.startswith('"')
