"""Progress: one line rewritten at a terminal, an occasional plain line in a pipe."""

import sys
import time

from common.formatting import clock
from common.program import say

TERMINAL_SECONDS, PIPE_SECONDS = 0.1, 10.0


class Progress:
    def __init__(self) -> None:
        self.at_terminal = sys.stdout is not None and sys.stdout.isatty()
        self.began, self.shown, self.pending = time.monotonic(), -float("inf"), ""

    def __enter__(self) -> "Progress":
        return self

    def update(self, text: str) -> None:
        now = time.monotonic()
        self.pending = f" {text}   time {clock(now - self.began)}"
        if now - self.shown >= (TERMINAL_SECONDS if self.at_terminal else PIPE_SECONDS):
            self._show()
            self.shown = now

    def __exit__(self, *_failure: object) -> None:
        if self.pending:
            self._show()
        if self.at_terminal and self.shown > 0:
            say("")

    def _show(self) -> None:
        if self.at_terminal:
            say(f"\r{self.pending:<79}", end="")
        else:
            say(self.pending)
        self.pending = ""
