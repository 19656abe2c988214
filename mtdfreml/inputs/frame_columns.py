"""The columns of pandas, Polars, Arrow and plain mappings as arrays, with all that their types declare."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from typing import Any

import numpy as np

from common.arrays import Floats
from common.errors import DataError


@dataclass(frozen=True)
class Column:
    values: np.ndarray  # whole numbers with gaps come as objects, since floats would round them
    order: tuple[Any, ...] = ()  # of an ordered categorical
    days: Floats | None = None  # of durations or dates, for a trait or a covariate
    unit: str = ""


def columns_of(frame: Any, name: str) -> tuple[list[Any], Callable[[int], Column]]:
    """The names, and a column by its place. An index that has a name is a column too."""
    if hasattr(frame, "column_names") and _has_pandas_index(frame):
        frame = frame.to_pandas()
    if hasattr(frame, "collect") and hasattr(frame, "collect_schema"):
        frame = frame.collect()
    pick: Callable[[int], Any]
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        if any(level is not None and level not in frame.columns for level in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        names, pick = list(frame.columns), lambda k: frame.iloc[:, k]
    elif hasattr(frame, "to_series"):
        names, pick = frame.columns, frame.to_series
    elif hasattr(frame, "column_names"):
        names, pick = frame.column_names, frame.column
    elif isinstance(frame, Mapping):
        indexes = [column.index for column in frame.values() if hasattr(column, "iloc")]
        if not all(index.equals(indexes[0]) for index in indexes):
            raise DataError(f"the columns of {name} have different indexes. Join them in a data frame first.")
        names, pick = list(frame), list(frame.values()).__getitem__
    elif getattr(getattr(frame, "dtype", None), "names", None):
        names, pick = list(frame.dtype.names), lambda k: frame[frame.dtype.names[k]]
    else:
        raise DataError(
            f"{name} is a {type(frame).__name__}. Give the name of a file, or a pandas or Polars data frame."
        )
    return names, cache(lambda k: _with_days(_column(pick(k))))


def _has_pandas_index(table: Any) -> bool:
    """pandas keeps a named range of numbers only in the metadata, and other indexes after the columns."""
    described = getattr(getattr(table, "schema", None), "pandas_metadata", None) or {}
    return any(
        isinstance(column, str) or column.get("name") is not None for column in described.get("index_columns", ())
    )


def _column(column: Any) -> Column:
    library = type(column).__module__.partition(".")[0]
    if library == "polars":
        return _of_polars(column)
    if library == "pyarrow":
        return _of_arrow(column)
    if library == "pandas" or getattr(getattr(column, "dtype", None), "kind", "") in ("m", "M"):
        import pandas

        return _of_pandas(pandas.Series(column))
    if np.ma.isMaskedArray(column):
        is_real = column.dtype.kind == "f"
        return Column(np.where(np.ma.getmaskarray(column), np.nan if is_real else None, column.data).ravel())  # type: ignore[arg-type]
    return Column(np.asarray(column, None if hasattr(column, "dtype") else object).ravel())


def _of_pandas(column: Any) -> Column:
    if hasattr(column.dtype, "pyarrow_dtype"):
        import pyarrow

        return _of_arrow(pyarrow.array(column))
    if column.dtype.kind == "f":
        return Column(np.asarray(column.to_numpy(getattr(column.dtype, "numpy_dtype", None), na_value=np.nan)))
    values = np.asarray(
        column.to_numpy() if column.dtype.kind in "iu" and not column.hasnans else column.astype(object)
    )
    return Column(values, tuple(column.dtype.categories) if getattr(column.dtype, "ordered", False) else ())


def _of_polars(column: Any) -> Column:
    if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count()):
        return Column(np.asarray(column.to_numpy()))
    order = column.dtype.categories.to_list() if type(column.dtype).__name__ == "Enum" else ()
    return Column(np.fromiter(column.to_list(), object, len(column)), tuple(order))


def _of_arrow(column: Any) -> Column:
    from pyarrow import chunked_array, types

    column = column if hasattr(column, "chunks") else chunked_array([column])
    if types.is_floating(column.type) or (types.is_integer(column.type) and not column.null_count):
        return Column(np.asarray(column.to_numpy()))
    is_ordered = types.is_dictionary(column.type) and column.type.ordered and column.num_chunks
    order = column.unify_dictionaries().chunk(0).dictionary.to_pylist() if is_ordered else ()
    return Column(np.fromiter(column.to_pylist(), object, len(column)), tuple(order))


def _with_days(column: Column) -> Column:
    known = (
        (cell for cell in column.values if str(cell) not in ("None", "NaT", "nan"))
        if column.values.dtype == object
        else ()
    )
    if not isinstance(first := next(iter(known), None), timedelta | date):
        return column
    import pandas

    try:
        if isinstance(first, timedelta):
            times, unit = pandas.to_timedelta(column.values), "days"
        else:
            times, unit = pandas.to_datetime(column.values, utc=True) - pandas.Timestamp(0, tz="UTC"), "days from 1970"
    except (TypeError, ValueError):
        return column
    return replace(column, days=np.array(times / pandas.Timedelta(days=1), float), unit=unit)
