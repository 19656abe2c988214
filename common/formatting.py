"""Numbers, labelled lines and long tables as the reports print them."""

import math
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain

from common import VERSION
from common.arrays import Floats
from common.labels import Labels

WIDTH = 15
REAL_FIELD = f" %#{WIDTH - 1}.7g"
ROWS_PER_CHUNK = 20_000


def number(value: float, digits: int = 7) -> str:
    """Writes at least `digits` significant digits, without an exponent unless the value is extreme."""
    if not math.isfinite(value):
        return "undefined"
    if value == 0:
        return "0.0"
    magnitude = math.floor(math.log10(abs(value)))
    if not -5 <= magnitude < 11:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - magnitude, 1)}f}"


def fields(*values: float | str) -> str:
    """Right-aligned columns that stay apart however long a value is."""
    return "".join(f" {_cell(value):>{WIDTH - 1}}" for value in values)


def labelled(label: str, value: float | str) -> str:
    return f" {label:<48} = {_cell(value)}"


def _cell(value: float | str) -> str:
    return number(value) if isinstance(value, float) else str(value)


def table(line_format: str, columns: Sequence[Floats | Labels]) -> Iterator[str]:
    """One line for each row of the columns, many lines to a piece, formatted without a Python loop over rows."""
    for start in range(0, len(columns[0]), ROWS_PER_CHUNK):
        rows = slice(start, start + ROWS_PER_CHUNK)
        cells = [c.take(rows).as_fields() if isinstance(c, Labels) else c[rows].tolist() for c in columns]
        yield "\n".join([line_format] * len(cells[0])) % tuple(chain.from_iterable(zip(*cells)))


def log_heading(title: str, started: float) -> list[str]:
    rule = " " + "+" * 78
    when = datetime.fromtimestamp(started)
    return [f" Started {when:%H:%M:%S} on {when:%m/%d/%Y}", rule, f" {title}", f" Version {VERSION}", rule, ""]


def clock(seconds: float) -> str:
    minutes, hundredths = divmod(round(seconds * 100), 6000)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{hundredths / 100:05.2f}"


def elapsed_line(started: float) -> str:
    return f" The elapsed time was: {clock(time.time() - started)}"


def warning_lines(warnings: Sequence[str]) -> list[str]:
    return [f" WARNING: {warning}" for warning in warnings] + ([""] if warnings else [])
