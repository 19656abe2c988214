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
    """The first values of a line. The rest of it is a comment."""
    if len(leading := leading_numbers(line)[0]) < count:
        raise Unacceptable
    return leading[:count]


def leading_numbers(line: str) -> tuple[list[float], bool]:
    """The values, separated by blanks or commas, up to the first word; and whether there is none. `2*0` is 0 0."""
    numbers: list[float] = []
    for token in re.split(r"\s*,\s*|\s+", line.strip()):
        bare = re.split(r"[/!#]", token)[0] if "/" not in token[:-1] else token
        repeated = re.fullmatch(r"([1-9]\d?)\*(.+)", bare)
        if (value := fortran_number(repeated[2] if repeated else bare)) is None or not math.isfinite(value):
            return numbers, False
        numbers += [value] * (int(repeated[1]) if repeated else 1)
        if bare != token:
            return numbers, False
    return numbers, True


def unused_numbers(question: Question[T], line: str, value: T) -> str:
    """Numbers beyond the answer, with no word to mark them as a comment, were probably meant as further answers."""
    (given, only_numbers), (used, numeric) = leading_numbers(line), leading_numbers(question.spell(value))
    extra = given[len(used) :] if only_numbers and numeric and question.takes_comment else []
    return " ".join(f"{number:g}" for number in extra) if any(extra) else ""


def yes_or_no(line: str) -> bool | None:
    return {"y": True, "yes": True, "n": False, "no": False}.get(line.split()[0].lower())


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
    """Takes the name that the line starts with, up to the first tab, two blanks or the end of the line."""
    text = re.split(r"\t|  ", line.strip())[0].strip()
    return text[1:-1] if len(text) > 2 and text[0] == text[-1] in "'\"" else text


def existing_file(line: str) -> Path:
    """A name, perhaps in quotes, tried without regard to case when nothing matches exactly."""
    in_quotes = re.match(r"""\s*(["'])(.+?)\1""", line)
    candidates = [in_quotes[2]] if in_quotes else [name(line), line.split()[0]]
    for candidate in candidates:
        try:
            if file := _find_file(Path(candidate).expanduser()) or _find_file(Path(candidate.replace("\\", "/"))):
                return file
        except (OSError, RuntimeError):
            continue
    raise Unacceptable(f"There is no file named {candidates[0][:200]}.")


def _find_file(path: Path) -> Path | None:
    reached = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        if (reached / part).exists():
            reached /= part
            continue
        matches = [entry for entry in reached.iterdir() if entry.name.lower() == part.lower()]
        if len(matches) > 1:
            raise Unacceptable(f"{' and '.join(sorted(map(str, matches)))} differ only in case; give one exactly.")
        if not matches:
            return None
        reached = matches[0]
    return reached if reached.is_file() else None
