"""Errors that the user can mend: each names the place, the cause and the remedy."""

import difflib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

SHOWN_PER_KIND = 8


class UserError(Exception):
    """Something that the user can mend. The message names the cause and the remedy."""

    afterword = ""  # what a command adds below the message
    result: Any = None  # of work that was finished, though it could not be written


class ModelError(UserError):
    """The model, or an option, cannot be used as it was written."""


class DataError(UserError):
    """A file or a data frame cannot be used as it is."""


class TooLargeError(UserError):
    """The analysis needs more memory than is available."""


@dataclass(frozen=True)
class Fault:
    """All the places in a file that are wrong in the same way."""

    cause: str
    remedy: str
    places: list[str]

    def lines(self, most: int | None = None) -> list[str]:
        shown = self.places[:most]
        more = [f"... and {len(self.places) - len(shown)} more"] if len(shown) < len(self.places) else []
        return [f"{self.cause} ({len(self.places)}):", *(f"    {place}" for place in shown + more)]


@dataclass
class Faults:
    """Collects the faults of one file, so that they are reported together."""

    file: str
    found: list[Fault] = field(default_factory=list)

    def add(self, cause: str, remedy: str, rows: Iterable[int], describe: Callable[[int], str]) -> None:
        self.add_places(cause, remedy, [describe(row) for row in rows])

    def add_places(self, cause: str, remedy: str, places: list[str]) -> None:
        if places:
            self.found.append(Fault(cause, remedy, places))

    def text(self, most: int | None = None) -> str:
        lines = [f"{self.file} cannot be used as it is."]
        for fault in self.found:
            lines += ["", *fault.lines(most), f"  Remedy: {fault.remedy}"]
        return "\n".join(lines)

    def raise_any(self) -> None:
        if self.found:
            raise FaultyFile(self)


class FaultyFile(DataError):
    """Shows the first few faults of each kind; `full_text` has them all when some are cut."""

    def __init__(self, faults: Faults) -> None:
        super().__init__(faults.text(SHOWN_PER_KIND))
        cut = any(len(fault.places) > SHOWN_PER_KIND for fault in faults.found)
        self.faults, self.full_text = faults, faults.text() if cut else None

    def __reduce__(self) -> tuple[type, tuple[Faults]]:
        return FaultyFile, (self.faults,)


def in_brief(causes: Iterable[tuple[str, int]]) -> str:
    """Causes of faults with their counts, within a sentence."""
    return "; ".join(f"{cause[0].lower()}{cause[1:]} ({count})" for cause, count in causes)


def first_few(items: Iterable[object], most: int = SHOWN_PER_KIND) -> str:
    """`a, b, c and 5 more`."""
    listed = list(items)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(map(str, listed[:most])) + more


def nearest(word: str, known: Iterable[str], what: str) -> str:
    """A sentence that suggests the known word most like this one, or else lists them."""
    by_case = {candidate.casefold(): candidate for candidate in known}
    if close := difflib.get_close_matches(word.casefold(), by_case, 1, 0.6):
        return f"Did you mean '{by_case[close[0]]}'?"
    return f"The {what} are {first_few(by_case.values(), 25)}." if by_case else ""
