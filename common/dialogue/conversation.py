"""Puts questions to a source of answers and keeps the transcript, which serves going back and saving."""

import argparse
import contextlib
import shlex
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from common import limits
from common.dialogue import question as answers
from common.dialogue.preview import Preview
from common.dialogue.question import Question, T, Unacceptable, Wording
from common.dialogue.sources import AnswerSource, GoBack, Piped
from common.errors import UserError
from common.files.folder import Batch, require_inputs_spared, require_writable
from common.program import warn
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


class _Rejected(GoBack):
    """The last answer is not worth offering again."""


class Dialogue:
    def __init__(self, source: AnswerSource) -> None:
        self.source = source
        self.transcript: list[Exchange] = []
        self._asked = 0
        self._withdrawn: dict[tuple[int, str], str] = {}  # answers that the user went back over

    def run(self, questions: Callable[["Dialogue"], T]) -> T:
        """To go back, forget the last answer and put the questions again from the top, replaying the others."""
        while True:
            self._asked = 0
            try:
                return questions(self)
            except GoBack as request:
                if self.transcript:
                    last = self.transcript.pop()
                    if not isinstance(request, _Rejected):
                        self._withdrawn[len(self.transcript), last.question.wording.text] = last.answer

    def ask(self, question: Question[T]) -> T:
        if self._asked == len(self.transcript):
            offer = self._withdrawn.get((self._asked, question.wording.text), question.suggestion)
            self.transcript.append(Exchange(question, self.source.answer(replace(question, suggestion=offer))))
        self._asked += 1
        return self.transcript[self._asked - 1].value

    def show(self, text: str) -> None:
        if self._asked == len(self.transcript):
            self.source.show(text)

    def reject(self, reason: str) -> NoReturn:
        """Object to the last answer. A terminal asks it again, and a saved file never holds it."""
        self.source.reject(reason)
        raise _Rejected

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

    def position(self, wording: Wording, preview: Preview, columns: range, suggestion: object = "") -> int:
        """The place of a column among `columns`, from 1, by number or by its name."""

        def parse(line: str) -> int:
            if answers.leading_numbers(line)[0]:
                return answers.whole(answers.numbers(line, 1)[0], 1, len(columns))
            named = (preview.column_named(name) for name in (answers.name(line), line.split()[0]))
            if (column := next((k for k in named if k is not None), None)) is None:
                raise Unacceptable("The header has no single column of that name." if preview.names else "")
            if column not in columns:
                raise Unacceptable(
                    f"That is column {column + 1}, not one of columns {columns.start + 1} to {columns.stop}. Correct "
                    "the numbers of fields: IDs and classes may stand among the reals, but not the other way round."
                )
            return column - columns.start + 1

        expected = f"a whole number from 1 to {len(columns)}, or a name from the header"
        show = partial(preview.text, columns.start, len(columns))
        position = self.ask(Question(wording, expected, parse, suggestion=str(suggestion), preview=show))
        if self.source.is_typed and (column := columns[position - 1]) < len(preview.names):
            self.show(f"  That is '{preview.names[column]}', column {column + 1} of the file.")
        return position

    def several(self, wording: Wording, count: int, expected: str, check: Callable[[float], int]) -> list[int]:
        """`count` whole numbers, on one line or on several. `check` refuses a wrong one."""
        positions: list[int] = []

        def parse(line: str) -> list[int]:
            first, values = check(answers.numbers(line, 1)[0]), answers.leading_numbers(line)[0]
            if len(set(values)) == len(values) <= count - len(positions):
                with contextlib.suppress(Unacceptable):  # then the rest is a comment
                    return [check(value) for value in values]
            return [first]

        while len(positions) < count:
            positions += self.ask(Question(wording, expected, parse, lambda values: " ".join(map(str, values))))
        return positions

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
            if (said := answers.yes_or_no(line)) is not None:
                return said
            if (value := answers.numbers(line, 1)[0]) not in (0, 1, 2):
                raise Unacceptable
            return value == 1

        expected = "1 for yes, 0 or 2 for no; or y or n"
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


@contextlib.contextmanager
def conversation(
    program: str,
    questions: Callable[[Dialogue], T],
    options: argparse.Namespace,
    inputs_of: Callable[[T], list[Path]],
) -> Iterator[tuple[T, Dialogue]]:
    """Put the questions to the terminal or the pipe. If the work in the block is refused, typed answers are saved."""
    if options.save_answers:
        require_writable(options.save_answers)
    dialogue = Dialogue(source := _source(options.encoding))
    try:
        result = dialogue.run(questions)
    finally:
        for warning in source.warnings if isinstance(source, Piped) else ():
            warn(warning)
    if isinstance(source, Piped) and source.lines:
        warn(f"the questions ended before the answers did: line {source.lines[0][0]} and after were not used.")
    if options.save_answers:
        require_inputs_spared([options.save_answers], inputs_of(result))
        _save(dialogue, options.save_answers)
    try:
        yield result, dialogue
    except UserError as problem:
        if source.is_typed:
            with contextlib.suppress(UserError):
                _save(dialogue, kept := options.save_answers or Path(f"{program}-answers.txt"))
                again = f"{shlex.join([program, *options.arguments])} < {shlex.quote(str(kept))}"
                problem.afterword = f"\n\nYour answers are saved. When this is mended, run: {again}"
        raise


def _source(code_page: str) -> AnswerSource:
    if sys.stdin is not None and sys.stdin.isatty():
        from common.dialogue.terminal import Terminal

        return Terminal()
    raw = b"" if sys.stdin is None else sys.stdin.buffer.read()
    return Piped(to_utf8(raw, "answers", code_page)[0].decode())


def _save(dialogue: Dialogue, path: Path) -> None:
    with Batch() as batch:
        batch.write_lines(path, dialogue.answer_file())
