"""A question, and how each kind of answer is read from a line."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, TypeVar

from common.text import fortran_number

T = TypeVar("T")


@dataclass(frozen=True)
class Wording:
    """What is asked, and the help that `?` shows. `about` fills in the blanks of the text."""

    template: str
    help: str
    details: tuple[object, ...] = ()

    def about(self, *details: object) -> "Wording":
        return replace(self, details=details)

    @property
    def text(self) -> str:
        return self.template.format(*self.details)


@dataclass(frozen=True)
class Question(Generic[T]):
    wording: Wording
    expected: str
    parse: Callable[[str], T]
    spell: Callable[[T], str] = str  # the answer as a line of an answer file
    suggestion: str = ""  # offered at a terminal only
    preview: Callable[[], str] | None = None
    names_a_file: bool = False
    takes_comment: bool = True
    if_absent: str | None = None  # the answer when a piped file has ended


class Unacceptable(ValueError):
    """The line does not answer the question; the message, if any, says why."""


class OutOfRange(Unacceptable):
    """A number outside the valid range."""


def numbers(line: str, count: int) -> list[float]:
    """The first values of a line, separated by blanks or commas. The rest of the line is a comment."""
    tokens = re.split(r"\s*,\s*|\s+", line.strip(), maxsplit=count)[:count]
    values = [fortran_number(re.split(r"[/!#]", token)[0] if "/" not in token[:-1] else token) for token in tokens]
    found = [value for value in values if value is not None and math.isfinite(value)]
    if len(found) < count:
        raise Unacceptable
    return found


def refuse_decimal_comma(line: str, values_before: int) -> None:
    """`2,5` would be read as 2 and a comment."""
    if re.match(rf"\s*(\S+\s+){{{values_before}}}[-+]?\d+,\d", line) and (
        values_before == 0 or "," not in line.split()[0]
    ):
        raise Unacceptable("Write a decimal point: a comma separates values.")


def whole(value: float, low: int, high: int) -> int:
    if value != int(value):
        raise Unacceptable
    if not low <= value <= high:
        raise OutOfRange
    return int(value)


def name(line: str) -> str:
    """Up to the first tab, two blanks or the end of the line."""
    text = re.split(r"\t|  ", line.strip())[0].strip()
    return text[1:-1] if len(text) > 2 and text[0] == text[-1] in "'\"" else text


def existing_file(line: str) -> Path:
    """A name, perhaps in quotes, tried without regard to case when nothing matches exactly."""
    in_quotes = re.match(r"""\s*(["'])(.+?)\1""", line)
    candidates = [in_quotes[2]] if in_quotes else [name(line), line.split()[0]]
    for candidate in candidates:
        try:
            if found := _find_file(Path(candidate).expanduser()) or _find_file(Path(candidate.replace("\\", "/"))):
                return found
        except (OSError, RuntimeError):
            continue
    raise Unacceptable(f"There is no file named {candidates[0][:200]}.")


def _find_file(path: Path) -> Path | None:
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        if (found / part).exists():
            found /= part
            continue
        matches = [entry for entry in found.iterdir() if entry.name.lower() == part.lower()]
        if len(matches) > 1:
            raise Unacceptable(f"{' and '.join(sorted(map(str, matches)))} differ only in case; give one exactly.")
        if not matches:
            return None
        found = matches[0]
    return found if found.is_file() else None
