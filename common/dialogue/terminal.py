"""Asks at a terminal: checks each answer, asks again after a mistake, and offers help."""

import os
import sys
from typing import TextIO

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import DummyCompleter, PathCompleter
from prompt_toolkit.output import create_output

from common.dialogue.question import Question, T, Unacceptable, unused_numbers
from common.dialogue.sources import GoBack
from common.errors import UserError

HELP, BACK = "?", "<"


class Terminal:
    is_typed = True

    def __init__(self) -> None:
        self.output = create_output(_screen())
        self.session: PromptSession[str] = PromptSession(
            complete_while_typing=False, reserve_space_for_menu=0, output=self.output
        )
        self.previewed = ""
        self.show(f"Type {HELP} for help, {BACK} for the previous question. Enter accepts a [suggestion].")

    def answer(self, question: Question[T]) -> T:
        preview = question.preview() if question.preview else ""
        if preview and preview != self.previewed:
            self.show(preview)
        self.previewed = preview
        while True:
            line = self._line(question)
            if line.strip() == BACK:
                raise GoBack
            if line.strip() == HELP:
                self.show(f"{question.wording.help}\nExpected: {question.expected}")
                continue
            try:
                if not line.strip():
                    raise Unacceptable
                value = question.parse(line)
                if unused_numbers(question, line, value):
                    raise Unacceptable("Give one answer on each line.")
                return value
            except Unacceptable as problem:
                self.show(f"{problem} Expected: {question.expected}".strip())

    def _line(self, question: Question[T]) -> str:
        self.show(question.wording.text)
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
        self.output.write(text + "\n")
        self.output.flush()

    def reject(self, reason: str) -> None:
        self.show(reason[0].upper() + reason[1:])


def _screen() -> TextIO:
    """Returns the stream that the person typing sees, also when the output is redirected to a log."""
    for stream in (sys.stdout, sys.stderr):
        if stream is not None and stream.isatty():
            return stream
    return open("CON" if sys.platform == "win32" else os.ttyname(sys.stdin.fileno()), "w", errors="replace")
