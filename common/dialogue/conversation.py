"""Puts questions to a source of answers and keeps the transcript, which serves going back and saving."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from common import limits
from common.dialogue import question as answers
from common.dialogue.question import Question, T, Unacceptable, Wording
from common.dialogue.sources import GoBack, Piped, Source
from common.errors import UserError
from common.files.folder import Batch, require_writable
from common.program import warn
from common.table.reader import preview
from common.text import to_utf8

DESCRIPTION = Wording(
    "Description of the analysis, line {} (a line starting with * ends it)",
    f"Up to {limits.DESCRIPTION_LINES} lines of free text, repeated in the log.",
)


@dataclass(frozen=True)
class Exchange:
    question: Question[Any]
    value: Any

    @property
    def answer(self) -> str:
        return self.question.spell(self.value)


class Dialogue:
    def __init__(self, source: Source, code_page: str = "cp1252") -> None:
        self.source, self.code_page = source, code_page
        self.transcript: list[Exchange] = []
        self._asked = 0

    def run(self, questions: Callable[["Dialogue"], T]) -> T:
        """To go back, forget the last answer and put the questions again from the top, replaying the others."""
        while True:
            self._asked = 0
            try:
                return questions(self)
            except GoBack:
                del self.transcript[-1:]

    def ask(self, question: Question[T]) -> T:
        if self._asked == len(self.transcript):
            self.transcript.append(Exchange(question, self.source.answer(question)))
        self._asked += 1
        return self.transcript[self._asked - 1].value

    def show(self, text: str) -> None:
        if self._asked == len(self.transcript):
            self.source.show(text)

    def reject(self, reason: str) -> NoReturn:
        """Object to the last answer. A terminal asks it again, and a saved file never holds it."""
        self.source.reject(reason)
        raise GoBack

    def overrule(self, reason: str, value: object) -> None:
        """Object to the last answer, and at a terminal go on as if it had been `value`."""
        self.source.reject(reason)
        self.transcript[-1] = Exchange(self.transcript[-1].question, value)

    def answer_file(self) -> list[str]:
        return [
            f"{said.answer}\t{said.question.wording.text}" if said.question.takes_comment else said.answer
            for said in self.transcript
        ]

    def integer(
        self, wording: Wording, low: int, high: int, suggestion: object = "", preview: Callable[[], str] | None = None
    ) -> int:
        def parse(line: str) -> int:
            return answers.whole(answers.numbers(line, 1)[0], low, high)

        expected = f"a whole number from {low} to {high}"
        return self.ask(Question(wording, expected, parse, suggestion=str(suggestion), preview=preview))

    def real(self, wording: Wording, lowest: float = -float("inf"), suggestion: str = "") -> float:
        def parse(line: str) -> float:
            answers.refuse_decimal_comma(line, 0)
            if (value := answers.numbers(line, 1)[0]) < lowest:
                raise Unacceptable
            return value

        expected = "a number" + (f", {lowest:g} or more" if lowest > -float("inf") else "")
        return self.ask(Question(wording, expected, parse, repr, suggestion))

    def yes_no(self, wording: Wording, suggestion: str = "", if_absent: str | None = None) -> bool:
        def parse(line: str) -> bool:
            if (value := answers.numbers(line, 1)[0]) not in (0, 1, 2):
                raise Unacceptable
            return value == 1

        expected = "1 for yes, 0 or 2 for no"
        return self.ask(Question(wording, expected, parse, lambda yes: str(int(yes)), suggestion, if_absent=if_absent))

    def load_if_yes(self, wording: Wording, load: Callable[[], T]) -> T | None:
        """A yes that needs a stored file: what `load` reads from it, or None for no."""
        wanted = self.yes_no(wording, "0")
        try:
            return load() if wanted else None
        except UserError as problem:
            self.reject(str(problem))

    def name(self, wording: Wording) -> str:
        return self.ask(Question(wording, "a name", answers.name))

    def file(self, wording: Wording) -> Path:
        def spell(path: Path) -> str:
            return f'"{path}"' if " " in str(path) else str(path)

        return self.ask(Question(wording, "the name of a file", answers.existing_file, spell, names_a_file=True))

    def description(self) -> tuple[str, ...]:
        lines: list[str] = []

        def parse(line: str) -> str:
            if line.lstrip().startswith("*"):
                return "*"
            if len(lines) == limits.DESCRIPTION_LINES:
                raise Unacceptable(f"A description has at most {len(lines)} lines: end it with a line starting with *.")
            return line.rstrip()

        while True:
            wording = DESCRIPTION.about(len(lines) + 1)
            line = self.ask(Question(wording, "a line of text, or *", parse, suggestion="*", takes_comment=False))
            if line == "*":
                return tuple(lines)
            lines.append(line.strip())

    def columns_preview(
        self, path: Path, first: int = 0, count: int | None = None, width: int = 1
    ) -> Callable[[], str]:
        """The first lines of a table, with the positions of `count` columns from `first` numbered above them."""

        @cache
        def text() -> str:
            rows = [
                row[first : None if count is None else first + count] for row in preview(path, width, self.code_page)
            ]
            rows.insert(0, [f"({k + 1})" for k in range(max(map(len, rows)))])
            widths = [max(len(row[k]) for row in rows if k < len(row)) for k in range(len(rows[0]))]
            return "\n".join("  " + "  ".join(cell.rjust(w) for cell, w in zip(row, widths)) for row in rows)

        return text


def converse(questions: Callable[[Dialogue], T], options: argparse.Namespace) -> tuple[T, Dialogue]:
    """Put the questions to the terminal or the pipe, and save the answers if that was asked for."""
    if options.save_answers:
        require_writable(options.save_answers)
    source: Source
    if sys.stdin is not None and sys.stdin.isatty():
        from common.dialogue.terminal import Terminal

        source = Terminal()
    else:
        raw = b"" if sys.stdin is None else sys.stdin.buffer.read()
        source = Piped(to_utf8(raw, "answers", options.encoding)[0].decode())
    dialogue = Dialogue(source, options.encoding)
    result = dialogue.run(questions)
    if isinstance(source, Piped) and source.lines:
        warn(f"the questions ended before the answers did: line {source.lines[0][0]} and after were not used.")
    if options.save_answers:
        with Batch() as batch:
            batch.write_lines(options.save_answers, dialogue.answer_file())
    return result, dialogue
