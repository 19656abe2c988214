"""Thousands separators and Fortran's repeat counts."""

from pathlib import Path

import pytest

from common.errors import UserError
from common.table.options import TableOptions
from common.table.reader import read_table
from common.table.table import Wanted


def read(content, wanted=Wanted(2, (0,), (1,)), **options):  # noqa: B008
    Path("t").write_text(content)
    table = read_table(Path("t"), wanted, TableOptions(**options))
    table.faults.raise_any()
    return table


@pytest.mark.parametrize(
    ("content", "decimal", "values"),
    [
        ("1;987;3,58\n2;1.024;3,2\n", "comma", [987, 1024]),
        ("1\t5.987\t3,58\n2\t11.024\t3,2\n", "comma", [5987, 11024]),
        ("1\t960\n2\t985\n3\t1.059\n", "comma", [960, 985, 1059]),
        ("1;987,5\n2;1.024\n", "comma", [987.5, 1024]),
        ("1;987;3.58\n2;1,024;3.2\n", "point", [987, 1024]),
        ("1;987,5\n2;1 024,5\n3;2 000\n", "comma", [987.5, 1024.5, 2000]),
        ("1;1.025;3,58\n2;1.024;3,2\n", "point", [1.025, 1.024]),
    ],
)
def test_a_doubtful_mark_is_refused_and_the_flag_settles_it(content, decimal, values):
    with pytest.raises(UserError, match=r"(?s)thousands.*--decimal"):
        read(content)
    assert read(content, decimal=decimal).reals[1].tolist() == values


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("1;987,5\n2;1.024,25\n3;1.234.567\n", [987.5, 1024.25, 1234567]),
        ('1,987.5\n2,"1,024.25"\n', [987.5, 1024.25]),
        ("1;987.5\n2;1'024.25\n", [987.5, 1024.25]),
        ("1 1.024\n2 -99\n3 0\n4 12.500\n5 999\n", [1.024, -99, 0, 12.5, 999]),
        ("1;1,024\n2;3,125\n", [1.024, 3.125]),
    ],
)
def test_what_can_be_read_in_only_one_way_is_read(content, values):
    table = read(content)
    assert table.reals[1].tolist() == values and not table.warnings


def test_three_decimals_between_semicolons_draw_a_warning():
    assert "--decimal comma" in read("1;5.987\n2;6.024\n").warnings[0]


def test_ids_with_thousands_separators():
    assert read("999;1,5\n1.000;2,5\n1.001;3,5\n", decimal="comma").labels[0].numbers.tolist() == [999, 1000, 1001]


@pytest.mark.parametrize("separator", [" ", ", ", "\t"])
def test_repeat_counts_are_read_as_fortran_reads_them(separator):
    lines = ["11 2*0 1990", "12 2*0 1990", "13 11 12 1992", "2*14 2*"]
    table = read("\n".join(line.replace(" ", separator) for line in lines), Wanted(3, (0, 1, 2), ()))
    assert table.labels[1].numbers.tolist() == [0, 0, 11, 14] and table.labels[2].missing.tolist()[-1]
    assert any("repeat counts" in note for note in table.notes)


def test_the_name_of_a_cross_is_no_repeat_count():
    table = read("12 0 0\n34 0 0\n12*34 12 34\n50 12*34 12\n", Wanted(3, (0, 1, 2), ()))
    assert table.labels[0].as_typed() == ["12", "34", "12*34", "50"]
