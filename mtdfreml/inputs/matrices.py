"""The matrix of given(), from a file, a data frame, or IDs with an array."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from common.errors import DataError
from common.labels import Labels
from common.table.cells import labels_of
from common.table.matrix import TRIPLETS, MatrixElements, distinct_ids, of_square, of_triplets, read_matrix
from common.table.matrix_ids import companion_of, read_ids
from common.table.options import TableOptions
from common.table.table import Wanted
from mtdfreml.inputs.frames import Frame, ids_of, is_parquet
from mtdfreml.inputs.tables import Named, open_table

FIRST_COLUMN = Wanted(1, (0,), ())


def matrix_of(source: Any, of_ids: Any, name: str, options: TableOptions) -> MatrixElements:
    """A frame is triplets, or square with its IDs in the first column or in a pandas index."""
    if isinstance(source, tuple) and len(source) == 2:
        of_ids, source = source
    elif of_ids is None and isinstance(source, Path):
        of_ids = companion_of(source)
    ids = None if of_ids is None else read_ids(of_ids, options) if isinstance(of_ids, Path) else ids_of(of_ids, name)
    if isinstance(source, Path) and not is_parquet(source):
        return read_matrix(source, options, ids)
    if sparse.issparse(source) or isinstance(source, np.ndarray | list) or (ids and not isinstance(source, Path)):
        return _of_array(source, ids, name)
    axes: list[Any] = getattr(source, "axes", [])
    if len(axes) == 2 and len(axes[0]) == len(axes[1]):
        if list(axes[0]) == list(axes[1]) == list(range(len(axes[0]))):
            return _of_array(source, None, name)
        side, top = (Frame({"": list(axis)}, name).read(FIRST_COLUMN).labels[0] for axis in axes)
        if (side.find(top) >= 0).all():
            return _square(Frame(source.reset_index(drop=True), name), side, top)
    frame = open_table(source, name, options)
    if len(frame.header) == 3:
        return of_triplets(frame.read(TRIPLETS))
    side = frame.read(FIRST_COLUMN).labels[0]
    if len(side) != len(frame.header) - 1:
        raise DataError(f"{frame.name} is neither a square matrix with its IDs nor three columns of triplets.")
    return _square(frame, side, labels_of(frame.header[1:]))


def _of_array(array: Any, ids: Labels | None, name: str) -> MatrixElements:
    if ids is None:
        raise DataError(f"the matrix {name} has no IDs. Give it as a pair (ids, array), or as a frame with the IDs.")
    try:
        values = sparse.coo_array(array, dtype=float) if sparse.issparse(array) else np.asarray(array, float)
    except (TypeError, ValueError):
        raise DataError(f"the matrix {name} holds more than numbers. Give a square array of them.") from None
    if values.shape != (len(ids), len(ids)):
        raise DataError(f"the matrix {name} has the shape {values.shape}, for {len(ids)} IDs. Give a row for each.")
    if isinstance(values, np.ndarray):
        return of_square(name, ids, ids, values, np.arange(1, len(ids) + 1))
    values.sum_duplicates()
    levels, codes = distinct_ids(name, ids)
    if not np.isfinite(values.data).all():
        raise DataError(f"the matrix {name} holds NaN or infinity. Correct it.")
    return MatrixElements(name, levels, codes[values.row], codes[values.col], values.data, values.row + 1)


def _square(frame: Named, side: Labels, top: Labels) -> MatrixElements:
    columns = range(len(frame.header) - len(top), len(frame.header))
    table = frame.read(Wanted(len(frame.header), (), columns))
    table.faults.raise_any()
    return of_square(frame.name, side, top, np.column_stack([table.reals[k] for k in columns]), table.lines)
