"""Which line is the header, and which column is which."""

from pathlib import Path

import pytest

from common.table.options import TableOptions
from common.table.reader import read_table
from common.table.table import Wanted

PEDIGREE = "T1,0,0\nT2,0,0\nT3,T1,T2\nT4,T1,T2\nT5,T3,T2\n"
RECORDS = [(13 + 2 * k, 1 + k % 2, 30.5 + k, 90.25 - k) for k in range(8)]


def read(content, wanted=Wanted(3, (0, 1, 2), ()), **options):  # noqa: B008
    Path("t").write_text(content)
    table = read_table(Path("t"), wanted, TableOptions(**options))
    table.faults.raise_any()
    return table


def with_row_names(quote='"', separator=" "):
    header = separator.join(f"{quote}{name}{quote}" for name in ("id", "sex", "w1", "w2"))
    lines = (separator.join([f"{quote}{k}{quote}", *map(str, row)]) for k, row in enumerate(RECORDS, 1))
    return "\n".join([header, *lines]) + "\n"


@pytest.mark.parametrize(
    "header", ["ID,P1,P2", "Ind,Par1,Par2", "Kalb,V1,M1", "genotype,male,female", "#x1,y1,z1", "Lam,Ram,Ooi"]
)
def test_a_header_above_text_ids_is_not_three_animals(header):
    table = read(f"{header}\n{PEDIGREE}")
    assert table.labels[0].as_typed() == ["T1", "T2", "T3", "T4", "T5"]
    assert any("line 1" in note and "header" in note for note in table.notes) and not table.warnings


@pytest.mark.parametrize("first", ["Bella,Max,Rosa", "calf,sire,dam"])
def test_a_first_record_whose_names_recur_is_kept(first):
    animal, sire, _ = first.split(",")
    table = read(f"{first}\n" + "".join(f"A{k},B{k},C{k}\n" for k in range(300)) + f"A300,{sire},{animal}\n")
    assert len(table.lines) == 302 and table.labels[0][0] == animal


def test_a_first_line_that_nothing_confirms_is_pointed_out_and_the_remedy_works():
    lines = "Naam,Ram,Ooi\nMax,0,0\nRosa,0,0\nBella,Max,Rosa\n"
    assert "put # in front" in read(lines).warnings[0]
    assert read(f"#{lines}").labels[0].as_typed() == ["Max", "Rosa", "Bella"]


def test_a_header_repeated_in_joined_files_is_passed_over():
    table = read(f"id,sire,dam\n{PEDIGREE}id,sire,dam\nT6,T3,T4\n")
    assert table.labels[0].as_typed() == [f"T{k}" for k in range(1, 7)] and table.lines[-1] == 8


@pytest.mark.parametrize(("quote", "separator"), [('"', " "), ("", " "), ('"', "\t"), ("", ",")])
def test_positions_from_a_short_header_skip_the_row_names(quote, separator):
    table = read(with_row_names(quote, separator), Wanted(4, (0, 1), (3,)))
    assert table.labels[0].numbers.tolist() == [row[0] for row in RECORDS]
    assert table.reals[3].tolist() == [row[3] for row in RECORDS]
    assert "row name" in table.warnings[0] and "column 4 (w2)" in table.warnings[0]


def test_positions_that_count_the_row_names_still_do():
    table = read(with_row_names(), Wanted(5, (1, 2), (4,)))
    assert table.reals[4].tolist() == [row[3] for row in RECORDS] and not table.warnings
    assert table.column_name(4) == "column 5 (w2)"


def test_where_the_positions_leave_it_open_the_flag_settles_it():
    wanted = Wanted(4, (1,), (3,))
    assert "--row-names skip" in read(with_row_names(), wanted).warnings[0]
    for choice, column in (("skip", 3), ("count", 2)):
        table = read(with_row_names(), wanted, row_names=choice)
        assert table.reals[3].tolist() == [row[column] for row in RECORDS] and not table.warnings


def test_a_last_column_without_a_name_is_not_taken_for_row_names():
    table = read("id sire dam\n1 0 0 1990\n2 0 0 1990\n3 1 2 1992\n4 1 2 1992\n5 3 4 1994\n")
    assert table.labels[1].numbers.tolist() == [0, 0, 1, 1, 3]


def test_an_unnamed_column_of_row_numbers_in_use_is_pointed_out():
    lines = '"","id","sire","dam"\n' + "".join(f'"{k}",{10 + k},0,0\n' for k in range(1, 6))
    assert "--row-names skip" in read(lines).warnings[0]
    assert read(lines, row_names="skip").labels[0][0] == "11"
    assert not read(lines, Wanted(4, (1, 2, 3), ())).warnings
