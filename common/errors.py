"""Errors that the user can mend: each names the place, the cause and the remedy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

SHOWN_PER_KIND = 8


class UserError(Exception):
    """Ends the program with its message and no traceback."""

    afterword = ""  # what a command adds below the message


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


class FaultyFile(UserError):
    """Shows the first few faults of each kind; `full_text` has them all when some are cut."""

    def __init__(self, faults: Faults) -> None:
        super().__init__(faults.text(SHOWN_PER_KIND))
        cut = any(len(fault.places) > SHOWN_PER_KIND for fault in faults.found)
        self.full_text = faults.text() if cut else None


def first_few(items: Iterable[object], most: int = SHOWN_PER_KIND) -> str:
    """`a, b, c and 5 more`."""
    listed = list(items)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(map(str, listed[:most])) + more
