"""The matrix of given(), from a file or a data frame."""

from pathlib import Path
from typing import Any

import numpy as np

from common.errors import DataError
from common.labels import Labels
from common.table.cells import labels_of
from common.table.matrix import TRIPLETS, Elements, of_square, of_triplets, read_matrix
from common.table.options import TableOptions
from common.table.table import Wanted
from mtdfreml.inputs.frames import Frame
from mtdfreml.inputs.tables import Named, open_table

FIRST_COLUMN = Wanted(1, (0,), ())


def matrix_of(source: Any, name: str, options: TableOptions) -> Elements:
    """A frame is triplets, or square with its IDs in the first column or in a pandas index."""
    if isinstance(source, Path) and source.suffix != ".parquet":
        return read_matrix(source, options)
    if len(axes := getattr(source, "axes", ())) == 2:
        side, top = (Frame({"": list(ids)}, name).read(FIRST_COLUMN).labels[0] for ids in axes)
        if len(side) == len(top) and (side.find(top) >= 0).all():
            return _square(Frame(source.reset_index(drop=True), name), side, top)
    frame = open_table(source, name, options)
    if len(frame.header) == 3:
        return of_triplets(frame.read(TRIPLETS))
    side = frame.read(FIRST_COLUMN).labels[0]
    if len(side) != len(frame.header) - 1:
        raise DataError(f"{frame.name} is neither a square matrix with its IDs nor three columns of triplets.")
    return _square(frame, side, labels_of(frame.header[1:]))


def _square(frame: Named, side: Labels, top: Labels) -> Elements:
    columns = range(len(frame.header) - len(top), len(frame.header))
    table = frame.read(Wanted(len(frame.header), (), columns))
    table.faults.raise_any()
    return of_square(frame.name, side, top, np.column_stack([table.reals[k] for k in columns]), table.lines)
