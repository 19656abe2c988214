"""Sections of rows, shown as one aligned table in a terminal or as HTML in a notebook."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from mtdfrun.results.html import table, tag

WIDTH = 110


@dataclass(frozen=True)
class Section:
    title: str
    columns: Sequence[str]  # of the numbers
    rows: Sequence[tuple[str, Sequence[float | int | str]]]


@dataclass(frozen=True)
class Display:
    opening: Sequence[str]
    sections: Sequence[Section]
    closing: Sequence[str]

    def text(self) -> str:
        shown = [section for section in self.sections if section.rows]
        names = [section.title for section in shown] + [f"  {name}" for section in shown for name, _ in section.rows]
        width, lines = min(max(map(len, names), default=0), 64), _wrapped(self.opening)
        for section in shown:
            room = 12 if len(section.columns) <= 4 else 9
            lines += ["", f"{section.title:<{width}}" + "".join(f" {name:>{room}}" for name in section.columns)]
            lines += [
                f"{'  ' + name:<{width}}" + "".join(f" {_cell(cell):>{room}}" for cell in cells)
                for name, cells in section.rows
            ]
        return "\n".join(line.rstrip() for line in [*lines, "", *_wrapped(self.closing)]).rstrip()

    def html(self) -> str:
        return "\n".join(
            [
                *(tag("p", line) for line in self.opening),
                *map(section_html, self.sections),
                *(tag("p", line) for line in self.closing),
            ]
        )


def section_html(section: Section) -> str:
    rows = [(name, *map(_cell, cells)) for name, cells in section.rows]
    return table([section.title, *section.columns], rows, 1) + "<br>" if rows else ""


def _wrapped(lines: Sequence[str]) -> list[str]:
    return [
        part for line in lines for part in textwrap.wrap(line, WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    ]


def _cell(value: float | int | str) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if math.isnan(value) else f"{value:#.6g}".removesuffix(".")
