"""Tidy tables as pandas data frames. pandas is loaded only when one is asked for."""

from typing import TYPE_CHECKING, Any

import numpy as np

from common.labels import Labels
from common.tidy import Tidy

if TYPE_CHECKING:
    from pandas import DataFrame


def frame_of(table: Tidy) -> "DataFrame":
    import pandas

    pieces = list(table.pieces)
    if not pieces:
        return pandas.DataFrame(columns=list(table.columns))
    as_text = {name for name in table.columns if any(_has_text(piece[name]) for piece in pieces)} | {"level"}
    parts = [{name: _column(piece[name], name in as_text) for name in table.columns} for piece in pieces]
    return pandas.concat(map(pandas.DataFrame, parts), ignore_index=True)


def _has_text(column: Any) -> bool:
    return isinstance(column, Labels) and bool((column.spelled != b"").any())


def _column(column: Any, as_text: bool) -> Any:
    """IDs are whole numbers if they all are, without leading zeros; otherwise text."""
    if not isinstance(column, Labels):
        return column
    if as_text:
        typed = np.array(column.as_typed(), object)
        typed[column.missing] = None
        return typed
    if column.missing.any():
        import pandas

        return pandas.arrays.IntegerArray(column.numbers, column.missing)
    return column.numbers
