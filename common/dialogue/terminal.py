"""Asks at a terminal: checks each answer, asks again after a mistake, and offers help."""

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import DummyCompleter, PathCompleter

from common.dialogue.question import Question, T, Unacceptable
from common.dialogue.sources import GoBack
from common.errors import UserError
from common.program import say

HELP, BACK = "?", "<"


class Terminal:
    def __init__(self) -> None:
        self.session: PromptSession[str] = PromptSession(complete_while_typing=False, reserve_space_for_menu=0)
        self.previewed = ""
        say(f"Type {HELP} for help, {BACK} for the previous question. Enter accepts a [suggestion].")

    def answer(self, question: Question[T]) -> T:
        preview = question.preview() if question.preview else ""
        if preview and preview != self.previewed:
            say(preview)
        self.previewed = preview
        while True:
            line = self._line(question)
            if line.strip() == BACK:
                raise GoBack
            if line.strip() == HELP:
                say(f"{question.wording.help}\nExpected: {question.expected}")
                continue
            try:
                if not line.strip():
                    raise Unacceptable
                return question.parse(line)
            except Unacceptable as problem:
                say(f"{problem} Expected: {question.expected}".strip())

    def _line(self, question: Question[T]) -> str:
        say(question.wording.text)
        offer = f"[{question.suggestion}] " if question.suggestion else ""
        completer = PathCompleter(expanduser=True) if question.names_a_file else DummyCompleter()
        try:
            line = self.session.prompt(
                f"{offer}> ", completer=completer, reserve_space_for_menu=4 * question.names_a_file
            )
        except EOFError:
            raise UserError("the questions were left unanswered. Earlier results are unchanged.") from None
        return line if line.strip() else question.suggestion

    def show(self, text: str) -> None:
        say(text)

    def reject(self, reason: str) -> None:
        say(reason[0].upper() + reason[1:])
