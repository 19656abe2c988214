"""Whether the points and commas of a column mark decimals or thousands. What stays in doubt is a fault."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from common.table.cells import CellVerdict, real_of
from common.table.layout import Layout
from common.table.table import Table

SAY_WHICH = "say which mark is the decimal one, with --decimal point or --decimal comma"


@dataclass(frozen=True)
class _Mark:
    name: str
    sure: CellVerdict
    unsure: CellVerdict  # before exactly three digits


POINT = _Mark("point", CellVerdict.DECIMAL_POINT, CellVerdict.POINT_OR_THOUSANDS)
COMMA = _Mark("comma", CellVerdict.DECIMAL_COMMA, CellVerdict.COMMA_OR_THOUSANDS)


def check_decimal_marks(table: Table, layout: Layout, examples: Mapping[int, Mapping[CellVerdict, str]]) -> None:
    """`examples` has, for each column of reals, a cell of each verdict. Columns that are not used are evidence too."""
    in_file = {verdict for example in examples.values() for verdict in example}
    if in_file & {POINT.unsure, COMMA.unsure}:
        in_file |= {real_of(cell)[1] for row in layout.sample for cell in row[:100]}
    for column, of_column in examples.items():
        where = table.column_name(column)
        point, comma = (of_column.get(mark.sure) or of_column.get(mark.unsure) for mark in (POINT, COMMA))
        if point and comma:
            both_sure = POINT.sure in of_column and COMMA.sure in of_column
            remedy = "write the column with one decimal mark." if both_sure else f"one may mark thousands: {SAY_WHICH}."
            table.faults.add_places(f"Both points and commas in the numbers of {where}", remedy, [point, comma])
            continue
        mark, other = (COMMA, POINT) if comma else (POINT, COMMA)
        if mark.unsure in of_column and mark.sure not in of_column:
            is_usual = mark.sure in in_file or mark is POINT or layout.separator == ";"
            contradicted = other.sure in in_file or (other.unsure in in_file and mark.sure not in in_file)
            if contradicted or not is_usual or _whole_until_a_thousand(table.reals[column]):
                cause = f"A {mark.name} in {where} that may mark decimals or thousands"
                table.faults.add_places(cause, f"{SAY_WHICH}.", [of_column[mark.unsure]])
            elif mark is POINT and layout.separator == ";" and mark.sure not in in_file:
                table.warnings.append(
                    f"{table.name}: the points in {where} are read as decimal points ({point}). "
                    "If they mark thousands, say so with --decimal comma."
                )
        if comma:
            table.notes.append(f"decimal commas in {where}")


def _whole_until_a_thousand(values: Floats) -> bool:
    """Tells whether the numbers have a mark only from a thousand on, as in 960, 985, 1.059."""
    whole = values == np.round(values)
    hundreds, marked = np.unique(values[whole & (values >= 100) & (values < 999)]), values[~whole & (values > 0)]
    return len(hundreds) > 1 and len(marked) > 0 and bool(np.median(marked) < np.median(hundreds) / 10)
