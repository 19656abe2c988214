"""Prepares numba for a run. Call it before importing any kernel."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

from common.program import say


@cache
def prepare_kernels() -> None:
    """Kernels are cached beside the code or in the user's cache folder; with neither, they last for this run."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")).absolute()
    places = Path(__file__).parent, next(place for place in (user_cache, *user_cache.parents) if os.path.exists(place))
    if "NUMBA_CACHE_DIR" not in os.environ and not any(os.access(place, os.W_OK) for place in places):
        os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)

    from numba.core import event

    class Announcer(event.Listener):
        announced = False

        def on_start(self, _event: event.Event) -> None:
            if not self.announced:
                say(" Compiling for this machine, once. It can take up to a minute.")
            self.announced = True

        def on_end(self, _event: event.Event) -> None:
            """Nothing to add."""

    event.register("numba:compile", Announcer())
