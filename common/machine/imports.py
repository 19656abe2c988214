"""A quicker start for the commands. The Python functions leave imports alone."""

import sys
from importlib import util

RARELY_USED = "f2py", "testing"  # SciPy touches every name in NumPy, and these two take a quarter of its import


def load_numpy_lightly() -> None:
    """Those parts are then loaded when first used."""
    if "numpy" in sys.modules:
        return
    import numpy

    for name in RARELY_USED:
        if f"numpy.{name}" not in sys.modules and (spec := util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module = util.module_from_spec(spec)
            spec.loader.exec_module(module)
