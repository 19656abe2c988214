"""How the functions speak: by Python's warnings, and with progress only when asked."""

import sys
import warnings
from pathlib import Path

from mtdfrun.settings import Forecast, Observer

OWN_FOLDERS = tuple(str(Path(__file__).parent.parent / name / "x")[:-1] for name in ("mtdfreml", "mtdfrun", "common"))


class AnalysisWarning(UserWarning):
    """The analysis goes on, but perhaps not as it was meant."""


class ConvergenceWarning(AnalysisWarning):
    """The results are not final."""


class Progress(Observer):
    """Passes on nothing but the forecast and the progress."""

    def __init__(self, screen: Observer) -> None:
        self.screen = screen

    def foresee(self, forecast: Forecast) -> None:
        self.screen.foresee(forecast)

    def progress(self, text: str) -> None:
        self.screen.progress(text)

    def pause(self) -> None:
        self.screen.pause()


class Listener(Progress):
    """Keeps the warnings, and passes them and the progress on to a screen if it has one."""

    def __init__(self, screen: Observer | None = None, warns_on_screen: bool = False) -> None:
        super().__init__(screen or Observer())
        self.warns_on_screen = warns_on_screen
        self.warnings: list[str] = []

    def warn(self, text: str, category: type[Warning] = AnalysisWarning) -> None:
        self.warnings.append(text)
        if self.warns_on_screen:
            self.screen.warn(text)
        else:
            warnings.warn(text, category, stacklevel=_callers_depth())

    def tell(self, text: str) -> None:
        self.screen.tell(text)


def _callers_depth() -> int:
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_code.co_filename.startswith(OWN_FOLDERS):
        frame, depth = frame.f_back, depth + 1
    return depth
