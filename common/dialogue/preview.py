"""The first lines of a table, shown under the positions that a question wants."""

import shutil
import textwrap
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from common.errors import UserError
from common.table.layout import recognise
from common.table.options import TableOptions
from common.table.source import open_source

LINES, CELL = 4, 16
MOST_BLOCKS, MOST_NAMES = 3, 150  # of columns side by side; a wider file is listed by name


@dataclass(frozen=True)
class Preview:
    """Only the head of the file is read, and only when it is shown or a name is looked up."""

    path: Path
    options: TableOptions

    @cached_property
    def _head(self) -> tuple[list[str], list[list[str]]]:
        try:
            source = open_source(self.path, self.options, head_only=True)
            layout = recognise(source.text, str(self.path), None, source.separator)
        except UserError:  # the reading reports it
            return [], []
        skipped = int(self.options.row_names == "skip")
        return layout.column_names[skipped:], [row[skipped:] for row in layout.rows[layout.skipped :][:LINES]]

    @property
    def names(self) -> list[str]:
        return self._head[0]

    def column_named(self, name: str) -> int | None:
        """Counted from 0. Case matters only where it has to."""
        for same in (str, str.casefold):
            if (
                len(matches := [k for k, heading in enumerate(self.names) if heading and same(heading) == same(name)])
                == 1
            ):
                return matches[0]
        return None

    def text(self, first: int = 0, count: int | None = None) -> str:
        """`count` columns from `first`, numbered from 1."""
        names, records = self._head
        rows = [row[first:][:count] for row in ([names] if names else []) + records]
        columns = [
            [f"({k + 1})", *(row[k][:CELL] if k < len(row) else "" for row in rows)]
            for k in range(max(map(len, rows), default=0))
        ]
        width = shutil.get_terminal_size().columns - 1
        blocks: list[list[str]] = []
        for column in columns:
            cells = [cell.rjust(2 + max(map(len, column))) for cell in column]
            if not blocks or len(blocks[-1][0] + cells[0]) > width:
                blocks.append([""] * len(cells))
            blocks[-1] = [line + cell for line, cell in zip(blocks[-1], cells)]
        if len(blocks) <= MOST_BLOCKS:
            return "\n\n".join("\n".join(block) for block in blocks)
        listed = "  ".join(f"{number}\0{top}" for number, top, *_ in columns[:MOST_NAMES])
        more = f"  and {len(columns) - MOST_NAMES} more" if len(columns) > MOST_NAMES else ""
        return textwrap.indent(textwrap.fill(listed + more, width - 2), "  ").replace("\0", " ")
