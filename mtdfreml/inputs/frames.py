"""Data frames of pandas, Polars and Arrow, Parquet files, and mappings of columns, as tables."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from common.arrays import Floats, Ints
from common.errors import DataError, Faults
from common.labels import MISSING, Labels
from common.limits import LARGEST_VALUE
from common.table.cells import CELL_FAULTS, MOST_DIGITS, Verdict, parse_reals
from common.table.scan import Cells
from common.table.table import Table, Wanted

ABSENT = ("None", "NaT", "<NA>", "nan")  # how the marks of these libraries print


class Frame:
    """Its rows count as lines, from 1. It is left as it was."""

    def __init__(self, frame: Any, name: str, columns: Sequence[str] = ()) -> None:
        self.name = name
        own, self._column = _access(frame, name)
        if len(columns) > len(own):
            raise DataError(f"columns has {len(columns)} names, but {name} has {len(own)} columns. Correct it.")
        self.header = list(columns) or [str(one).strip() for one in own]

    def array(self, column: int) -> np.ndarray:
        """Of numbers, or else of objects."""
        found = self._column(column)
        return found if found.dtype.kind in "iuf" else found.astype(object)

    def read(self, wanted: Wanted) -> Table:
        if wanted.width > len(self.header):
            raise DataError(f"{self.name} has {len(self.header)} columns, where {wanted.width} are needed.")
        arrays = {column: self.array(column) for column in {*wanted.labels, *wanted.reals}}
        lengths = {len(array) for array in arrays.values()}
        if len(lengths) != 1 or 0 in lengths:
            raise DataError(f"{self.name} has no rows, or columns of different lengths. Give a data frame of records.")
        lines = np.arange(1, max(lengths) + 1)
        table = Table(Faults(self.name), lines, np.ones(len(lines), bool), self.header)
        faulty: dict[Verdict, list[tuple[int, int, str]]] = {verdict: [] for verdict in CELL_FAULTS}

        def note(column: int, verdicts: Ints) -> None:
            for row in np.flatnonzero(np.isin(verdicts, list(CELL_FAULTS))).tolist():
                table.sound[row] = False
                faulty[Verdict(verdicts[row])].append((row + 1, column, str(arrays[column][row])))

        for column in wanted.labels:
            table.labels[column], verdicts, fraction = _labels(arrays[column], column, wanted)
            table.fractions |= {} if fraction is None else {column: f"{arrays[column][fraction]} in row {fraction + 1}"}
            note(column, verdicts)
        for column in wanted.reals:
            table.reals[column], verdicts = _reals(arrays[column], wanted)
            note(column, verdicts)
        table.finish(wanted, faulty)
        return table


def parquet_frame(path: Path, columns: Sequence[str]) -> Frame:
    import pyarrow
    from pyarrow import parquet

    try:
        return Frame(parquet.ParquetFile(path).read(), str(path), columns)
    except (pyarrow.ArrowException, OSError) as problem:
        raise DataError(f"{path} is not a readable Parquet file ({problem}). Write it again.") from None


def _access(frame: Any, name: str) -> tuple[list[Any], Callable[[int], np.ndarray]]:
    """The names, and a column by its place. Whole numbers with gaps come as objects, since floats would round them."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        if any(one is not None and one not in frame.columns for one in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        return list(frame.columns), lambda k: _of_pandas(frame.iloc[:, k])
    if hasattr(frame, "collect") and hasattr(frame, "collect_schema"):
        frame = frame.collect()
    if hasattr(frame, "to_series"):
        return frame.columns, lambda k: _of_polars(frame.to_series(k))
    if hasattr(frame, "column_names"):
        return frame.column_names, lambda k: _of_arrow(frame.column(k))
    if isinstance(frame, Mapping):
        columns = list(frame.values())
        return list(frame), lambda k: np.asarray(columns[k], None if hasattr(columns[k], "dtype") else object).ravel()
    raise DataError(f"{name} is a {type(frame).__name__}. Give the name of a file, or a pandas or Polars data frame.")


def _of_pandas(column: Any) -> np.ndarray:
    if column.dtype.kind == "f":
        return np.asarray(column.to_numpy(f"f{column.dtype.itemsize}", na_value=np.nan))
    return np.asarray(column.to_numpy() if column.dtype.kind in "iu" and not column.hasnans else column.astype(object))


def _of_polars(column: Any) -> np.ndarray:
    is_plain = column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count())
    return np.asarray(column.to_numpy()) if is_plain else np.fromiter(column.to_list(), object, len(column))


def _of_arrow(column: Any) -> np.ndarray:
    from pyarrow import types

    is_plain = types.is_floating(column.type) or (types.is_integer(column.type) and not column.null_count)
    return np.asarray(column.to_numpy()) if is_plain else np.fromiter(column.to_pylist(), object, len(column))


def _labels(array: np.ndarray, column: int, wanted: Wanted) -> tuple[Labels, Ints, int | None]:
    if array.dtype.kind in "iuf":
        absent = np.isnan(array)
        exact = 2.0 ** (np.finfo(array.dtype).nmant + 1) if array.dtype.kind == "f" else 10**MOST_DIGITS
        if np.all(absent | ((np.abs(array) < exact) & (array == np.round(array)))):
            return (
                Labels(np.where(absent, MISSING, np.nan_to_num(array).astype(np.int64))),
                np.zeros(len(array), int),
                None,
            )
    return wanted.parse_labels(column, wanted.without_missing(_cells(array, as_labels=True)), None)


def _reals(array: np.ndarray, wanted: Wanted) -> tuple[Floats, Ints]:
    if array.dtype.kind in "iuf":
        values = array.astype(float)
        return values, np.where(np.abs(values) > LARGEST_VALUE, Verdict.NOT_FINITE, Verdict.GOOD)
    values, verdicts = parse_reals(wanted.without_missing(_cells(array, as_labels=False)))
    doubtful = np.isin(verdicts, [Verdict.DECIMAL_COMMA, Verdict.COMMA_OR_THOUSANDS])
    return values, np.where(doubtful, Verdict.NOT_A_NUMBER, verdicts)


def _cells(array: np.ndarray, as_labels: bool) -> Cells:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return value.strip()
        if isinstance(value, bytes):
            return value.decode(errors="replace").strip()
        if isinstance(value, bool | np.bool_) and not as_labels:
            return str(int(value))
        if isinstance(value, float | np.floating) and np.isfinite(value) and as_labels and value % 1 == 0:
            is_exact = abs(float(value)) < 2.0 ** (np.finfo(type(value)).nmant + 1)
            return str(int(value)) if is_exact else "1e+19"  # refused as rounded
        text = f"{value:f}" if isinstance(value, Decimal) else str(value)
        return "" if text in ABSENT else text.removesuffix(" 00:00:00")

    return Cells.of([cell(value).encode(errors="replace") for value in array])
