import zipfile
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from openpyxl import Workbook

from common.errors import UserError
from common.table.options import TableOptions
from common.table.reader import read_table
from common.table.table import Wanted


def read(**options):
    table = read_table(Path("t.xlsx"), Wanted(2, (0,), (1,)), TableOptions(**options))
    table.faults.raise_any()
    return table


def save(sheets, hidden=()):
    book = Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")


def rewrite(*pairs):
    with zipfile.ZipFile("t.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile("t.xlsx", "w") as archive:
        for name, content in parts.items():
            for old, new in pairs:
                content = content.replace(old, new)
            archive.writestr(name, content)


def with_formulas(*results):
    with xlsxwriter.Workbook("t.xlsx") as book:
        sheet = book.add_worksheet()
        for k, result in enumerate(results):
            sheet.write(k, 0, k + 1)
            sheet.write_formula(k, 1, f"=A{k + 1}*2", None, result)


def test_a_hidden_sheet_is_read_only_when_named():
    save({"old": [(1, 1.5)], "new": [(2, 2.5)]}, hidden=["old"])
    table = read()
    assert table.reals[1].tolist() == [2.5] and "sheet 'new'" in table.notes[0] and not table.warnings
    assert read(sheet="old").reals[1].tolist() == [1.5]
    save({"old": [(1, 1.5)]}, hidden=["old"])
    with pytest.raises(UserError, match="only on hidden sheets: 'old'.*--sheet"):
        read()


def test_of_several_sheets_the_one_read_is_named_and_another_can_be_chosen():
    save({"2023": [(1, 1.5)], "Lambs": [(2, 2.5)]})
    assert "'2023' was read, and not 'Lambs'" in read().warnings[0]
    for name, value in (("lambs", 2.5), ("3", 2.5), ("2023", 1.5)):
        assert read(sheet=name).reals[1].tolist() == [value] and not read(sheet=name).warnings
    with pytest.raises(UserError, match="no sheet 'Ewes'.*'Lambs'"):
        read(sheet="Ewes")


def test_ids_past_fifteen_digits_are_refused_unless_they_are_whole():
    save({"s": [(8400031234567010, 1.5), (8400031234567010, 2.5)]})
    with pytest.raises(UserError, match="rounded"):
        read()
    for ids in ([840003123456701, 840003123456702], ["8400031234567010", "84000312345670119"], [8400031234567011] * 2):
        save({"s": [(one, 8400031234567010) for one in ids]})
        assert read().labels[0].as_typed() == list(map(str, ids)) and read().reals[1][0] == 8400031234567010


def test_rounded_ids_are_noticed_in_an_export_too():
    Path("t.xlsx").write_text("".join(f"84000312345670{k}0,1.5\n" for k in range(6)))
    assert "ends in 0" in read().warnings[0]


def test_a_number_with_three_decimals_is_not_taken_for_thousands():
    save({"s": [(1, 960), (2, 985), (3, 1.059)]})
    assert read().reals[1].tolist() == [960, 985, 1.059]


def test_a_formula_gives_its_stored_result_and_an_empty_one_is_missing():
    with_formulas(2, 0, "empty")
    rewrite((b"<v>empty</v>", b"<v></v>"))
    assert np.nan_to_num(read().reals[1], nan=-1).tolist() == [2, 0, -1]


@pytest.mark.parametrize("change", [(b"", b""), (b"<v>0</v>", b""), (b"<v>0</v>", b"<v/>")])
def test_a_formula_without_a_true_result_is_refused(change):
    with_formulas(0, 0, 0)
    rewrite(change)
    with pytest.raises(UserError, match=r"result is not stored.*\(3\)"):
        read()


def test_zeros_that_a_spreadsheet_calculated_are_zeros():
    with_formulas(0, 0, 0)
    rewrite((b' fullCalcOnLoad="1"', b""))
    assert read().reals[1].tolist() == [0, 0, 0]
