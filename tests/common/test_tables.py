"""The table reader: every form gives the same columns, and every doubt a message."""

from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

from common.errors import UserError
from common.table import scan
from common.table.options import TableOptions
from common.table.reader import read_table
from common.table.table import Wanted

ROWS = [(101, 7, 1.5, -20.25), (102, 8, 2.0, 0.125), (103, 7, 30.75, 4.0), (104, 9, 0.5, 1234.5)]
HEADER = ("animal", "herd", "age", "weight")


def joined(separator=" ", rows=ROWS, cell=str, end="\n"):
    return "".join(separator.join(map(cell, row)) + end for row in rows)


def read(content, width=4, labels=(0, 1), reals=(2, 3), **options):
    if content is not None:
        Path("t").write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(Path("t"), Wanted(width, labels, reals), TableOptions(**options))
    table.faults.raise_any()
    return table


def as_rows(table):
    return list(zip(*(table.labels[k].numbers.tolist() for k in (0, 1)), *(table.reals[k].tolist() for k in (2, 3))))


def with_commas(value):
    return str(value).replace(".", ",")


FORMS = {
    "blanks": joined(),
    "aligned": joined(cell=lambda value: f"{value:>9}"),
    "tabs": joined("\t"),
    "tabs as padding": joined("\t\t"),
    "tabs and blanks": "".join(f"{a} {b}\t{c}  {d}\n" for a, b, c, d in ROWS),
    "commas": joined(","),
    "commas and blanks after them": joined(", "),
    "commas or blanks": "".join(f"{a} {b}, {c} {d}\n" for a, b, c, d in ROWS),
    "semicolons and decimal commas": joined(";", cell=with_commas),
    "tabs and decimal commas": joined("\t", cell=with_commas),
    "blanks and decimal commas": joined(cell=with_commas),
    "quotes": joined(",", [HEADER, *ROWS], lambda value: f'"{value}"'),
    "quoted decimal commas": joined(",", cell=lambda value: f'"{with_commas(value)}"'),
    "quotes and blanks": joined(cell=lambda value: f'"{value}"'),
    "UTF-8 with a mark": joined().encode("utf-8-sig"),
    "UTF-16": joined("\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": joined().encode("utf-16-be"),
    "Windows code page": joined(";", [("Número", "Año", "edad", "peso"), *ROWS]).encode("cp1252"),
    "CRLF and Ctrl-Z": joined(end="\r\n") + "\x1a",
    "CR": joined(end="\r"),
    "no final line end": joined().strip(),
    "header": joined(rows=[HEADER, *ROWS]),
    "numbered header": joined(rows=[("V1", "V2", "V3", "V4"), *ROWS]),
    "title and header": "Weights of 2024, herd 7\n\n" + joined(",", [HEADER, *ROWS]),
    "title that starts with a number": "2024 weights\n" + joined(rows=[HEADER, *ROWS]),
    "comment": "# exported 2024 01 05\n" + joined(),
    "empty rows": "\n" + joined(",", end="\n,,,\n  \n"),
    "extra columns": joined(end=" 5 some words\n"),
    "trailing separator": joined(",", end=",\n"),
    "Fortran exponents": joined(cell=lambda value: f"{value:.6E}".replace("E", "D") if value % 1 else str(value)),
    "IDs with decimals": joined(cell=lambda value: str(float(value))),
    "numpy.savetxt": joined(cell=lambda value: f"{value:.18e}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_columns(form):
    table = read(FORMS[form])
    assert as_rows(table) == ROWS and table.warnings == []


def test_a_workbook_gives_the_same_columns_and_its_row_numbers():
    book = Workbook()
    for row in [("A title",), (), HEADER, *ROWS]:
        book.active.append(row)
    book.save("t")
    table = read(None)
    assert as_rows(table) == ROWS and table.lines.tolist() == [4, 5, 6, 7]
    book.active["D5"] = "=1+1"
    book.save("t")
    with pytest.raises(UserError, match=r"result is not stored.*\n.*line 5, column 4 \(weight\)"):
        read(None)


def test_the_notes_say_what_was_recognised_and_passed_over():
    notes = "\n".join(read(("Título\n" + joined(";", [HEADER, *ROWS], with_commas)).encode("utf-16")).notes)
    for expected in (
        "utf-16",
        "semicolons",
        "line 1 passed over",
        "line 2 passed over",
        "decimal commas in column 3 (age)",
    ):
        assert expected in notes


def test_another_code_page_can_be_named():
    assert read("Бык 1 2 3\nКорова 1 2 3\n".encode("cp1251"), code_page="cp1251").labels[0].as_typed() == [
        "Бык",
        "Корова",
    ]


@pytest.mark.parametrize("mark", ["NA", ".", "", '""'])
def test_marks_for_missing(mark):
    table = read(joined(",") + f"105,{mark},1,{mark}\n")
    assert table.labels[1].missing.tolist() == np.isnan(table.reals[3]).tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("first_line", "message"),
    [
        ("100 7 1.5 2O.5", "line 1, column 4: 2O.5"),
        ("100 7 x y", "line 1, column 3: x"),
        ("1OO 7x 1.5a 2O.5", "line 1, column 3: 1.5a"),
        ("100 7", "line 1: 2 fields"),
        ("100", "line 1: 1 fields"),
        ("100 7 nan inf", "NaN, infinity"),
        ("100 7.5 1 2", "A fraction where an ID"),
        ("8.40003E+14 7 1 2", "spreadsheet has rounded"),
        ("#N/A 7 1 2", "looks like a mark for 'missing'"),
        ('100 "7 1 2', "line 1: a quotation mark is not closed"),
        ("100 7 1,5 2", "Both points and commas"),
        ("100 7 1\x00 2", "line 1: control character 0"),
    ],
)
def test_a_damaged_first_line_is_a_fault_not_a_header(first_line, message):
    with pytest.raises(UserError, match=message):
        read(f"{first_line}\n{joined()}")


def test_a_first_line_of_text_ids_is_kept_and_a_header_above_it_is_not():
    lines = "A1 B1 C1\nA2 B1 C2\nA3 A1 A2\nA4 A1 C2\n"
    for content in (lines, "id father mother\n" + lines, "Tier Vater Mutter\n" + lines):
        assert read(content, 3, (0, 1, 2), ()).labels[0].as_typed() == ["A1", "A2", "A3", "A4"]
    assert len(read("Bella Max Rosa\nLuna Max Bella\nStar Max Luna\n", 3, (0, 1, 2), ()).lines) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("animal sire dam sex\n", "none of its first 1 lines"),
        ("words\n" * 45 + joined() * 99, "none of its first 40 lines"),
        ('1,1,"1,234",1\n2,1,"2,500",1\n3,1,980,1\n', "decimals or thousands"),
        ("1\t\t2\t3\t4\t5\n" * 3, "empty cells or only padding"),
        (joined() + "1 " * 600_000, "line 5: longer than the limit"),
        (joined() + "x" * 300 + " 1 2 3", "line 5: column 1 is longer"),
        (b"PK\x03\x04 no workbook", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(UserError, match=message):
        read(content)


def test_a_slip_in_an_id_and_an_uneven_line_draw_warnings():
    warnings = "\n".join(read(joined() + "1O5 7 1 2\n106 7 1 2 3\n").warnings)
    assert "'1O5' on line 5" in warnings and "but not line 6" in warnings


@pytest.mark.parametrize("seed", range(5))
def test_numbers_are_exactly_pythons_across_block_borders(seed, monkeypatch):
    monkeypatch.setattr(scan, "BLOCK_BYTES", 700)
    rng = np.random.default_rng(seed)
    values = (rng.standard_normal(2000) * 10.0 ** rng.integers(-8, 12, 2000)).tolist()
    reals = [rng.choice(["%r", "%.3f", "%+.10f", "%.5e", "%.0f."]) % value for value in values]
    ids = rng.integers(1, 10**15, 2000).tolist()
    table = read(joined(rng.choice([" ", ",", ";", "\t"]), zip(ids, reals)), 2, (0,), (1,))
    assert table.reals[1].tolist() == list(map(float, reals))
    assert table.labels[0].numbers.tolist() == ids and table.lines.tolist() == list(range(1, 2001))


def test_a_first_record_whose_ids_are_unlike_all_others_is_kept():
    lines = "".join(f"NZ{k} NZ{k + 50} NZ{k + 70}\n" for k in range(20))
    assert read("UK-1a DE77 FR3\n" + lines, 3, (0, 1, 2), ()).labels[0][0] == "UK-1a"
    for header in ("V1 V2 V3\n", "id parent1 parent2\n"):
        assert read(header + lines, 3, (0, 1, 2), ()).labels[0][0] == "NZ0"


def test_an_empty_cell_on_every_line_of_a_tabbed_file_does_not_shift_the_columns():
    table = read("1\t1\t5.5\t\t9\n2\t2\t\t6.5\t9\n" * 2)
    assert np.nan_to_num([table.reals[2], table.reals[3]]).tolist() == [[5.5, 0] * 2, [0, 6.5] * 2]
    with pytest.raises(UserError, match="empty cells or only padding"):
        read("1\t\t2\t3\t4 a note\n10000\t2\t3\t4\n" * 2)
