"""Where answers come from when nobody is typing: a piped file, or answers already known."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Protocol

from common.dialogue.question import OutOfRange, Question, T, Unacceptable, unused_numbers
from common.errors import UserError


class AnswerSource(Protocol):
    is_typed: bool  # someone is there to read previews and suggestions

    def answer(self, question: Question[T]) -> T: ...

    def show(self, text: str) -> None: ...

    def reject(self, reason: str) -> None:
        """Object to the last answer. Returns only if it can be given again."""


class GoBack(Exception):
    """The user wants the previous question."""


class AnswerOutOfRange(UserError):
    """A piped number outside its valid range."""


class Piped:
    is_typed = False

    def __init__(self, text: str) -> None:
        lines = text.split("\n")
        self.lines = deque((number, line) for number, line in enumerate(lines, 1) if line.strip())
        self.number = 0
        self.warnings: list[str] = []

    def answer(self, question: Question[T]) -> T:
        asked = f"\n  Question: {question.wording.text}\n  Expected: {question.expected}"
        if not self.lines:
            if question.if_absent is not None:
                return question.parse(question.if_absent)
            raise UserError(f"answers, line {self.number + 1}: the answers end too soon. Add the rest.{asked}")
        self.number, line = self.lines.popleft()
        try:
            value = question.parse(line)
        except Unacceptable as problem:
            kind = AnswerOutOfRange if isinstance(problem, OutOfRange) else UserError
            advice = str(problem) or "Correct it, or look above it for a line too many or too few."
            shown = " ".join(line.split())[:70]
            raise kind(f"answers, line {self.number}: cannot use '{shown}'. {advice}{asked}") from None
        if extra := unused_numbers(question, line, value):
            self.warnings.append(
                f"answers, line {self.number}: '{extra}' was taken as a comment on '{question.wording.text}'. "
                "If it was meant as an answer, give it a line of its own."
            )
        return value

    def show(self, text: str) -> None:
        """Nobody is there to read it."""

    def reject(self, reason: str) -> None:
        raise UserError(f"answers, line {self.number}: {reason}")


class Scripted(Piped):
    """Answers by question instead of by position, so that the questions themselves put them in order."""

    def __init__(self, script: Mapping[str, Sequence[str]]) -> None:
        """The script holds the lines for each template of a wording."""
        super().__init__("")
        self.script = {template: deque(lines) for template, lines in script.items()}

    def answer(self, question: Question[T]) -> T:
        return question.parse(self.script[question.wording.template].popleft())
