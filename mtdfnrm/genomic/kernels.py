"""A loop over APY's rows."""

from common.arrays import Floats
from common.kernels.compiling import kernel


@kernel(fastmath=True)
def through_rows(rows: Floats, variances: Floats, core: Floats, values: Floats, back: Floats) -> None:
    """Each value becomes (value - row . core) / variance, and `back` gains the row times that. Vectors are rows."""
    for animal in range(len(rows)):
        row = rows[animal]
        for k in range(len(core)):
            given, into, total = core[k], back[k], 0.0
            for j in range(len(row)):
                total += row[j] * given[j]
            values[animal, k] = sampling = (values[animal, k] - total) / variances[animal]
            for j in range(len(row)):
                into[j] += sampling * row[j]
