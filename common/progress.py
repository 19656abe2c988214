"""Warnings, and progress: one line rewritten at a terminal, an occasional plain line in a pipe."""

import sys
import time
from typing import TextIO

from common.formatting import clock
from common.program import say, warn

TERMINAL_SECONDS, PIPE_SECONDS = 0.1, 10.0


class Screen:
    """Has the methods of the engine's Observer."""

    def __init__(self, stream: TextIO | None = None, quiet_seconds: float = 0.0) -> None:
        self.stream, self.quiet_seconds = stream or sys.stdout, quiet_seconds
        self.at_terminal = self.stream is not None and self.stream.isatty()
        self.began, self.shown, self.pending = time.monotonic(), -float("inf"), ""

    def warn(self, text: str) -> None:
        warn(text)

    def tell(self, text: str) -> None:
        say(text, stream=self.stream)

    def progress(self, text: str) -> None:
        if (now := time.monotonic()) - self.began < self.quiet_seconds:
            return
        self.pending = f" {text}   time {clock(now - self.began)}"
        if now - self.shown >= (TERMINAL_SECONDS if self.at_terminal else PIPE_SECONDS):
            self._show()
            self.shown = now

    def pause(self) -> None:
        if self.pending:
            self._show()
        if self.at_terminal and self.shown > 0:
            say("", stream=self.stream)
        self.shown = -float("inf")

    def _show(self) -> None:
        if self.at_terminal:
            say(f"\r{self.pending:<79}", end="", stream=self.stream)
        else:
            say(self.pending, stream=self.stream)
        self.pending = ""
