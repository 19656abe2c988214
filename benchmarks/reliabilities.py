"""Approximate reliabilities: how close they are to exact ones, and what they cost in solves.

`python -m benchmarks.reliabilities MODEL.toml ...` compares on models of your own, which need `start`.
"""

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np

import mtdfreml
from benchmarks.measure import best_times, folder_with, prepare, run, show
from benchmarks.workload import Workload

MODEL = "; ".join(f"{trait} = cov(age) + group + sex + animal(id)" for trait in "yz")
START = {"animal": [[30, 15], [15, 30]], "residual": [[60, 12], [12, 60]]}


def compare(model: str, **keys: Any) -> None:
    exact, found = (mtdfreml.solve(model, pev=True, solver=one, **keys).breeding_values for one in ("direct", "pcg"))
    for effect, own in exact.groupby("effect"):
        one, other = own["accuracy"].fillna(0) ** 2, found["accuracy"][own.index].fillna(0) ** 2
        show(f"{effect}: correlation", np.corrcoef(one, other)[0, 1], least=0.99)
        show(f"{effect}: mean absolute error", (one - other).abs().mean(), 0.02)


def cost() -> None:
    prepare()
    solve = partial(run, "mtdfrun", "--solver", "pcg")
    plain, whole = best_times(solve, partial(solve, "--pev"), repeats=2)
    show(f"what --pev adds to mtdfrun --solver pcg ({plain:.1f} s) / that", whole / plain - 1, 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mtdfreml.AnalysisWarning)
    for file in sys.argv[1:]:
        print(file)
        compare(file)
    if not sys.argv[1:]:
        with folder_with(Workload(100_000, 2)):
            print("100,000 animals, two traits")
            compare(MODEL, data="sim.dat", columns="id group sex age y z", missing=-99, pedigree="sim.ped", start=START)
        with folder_with(Workload(1_000_000, 2, option=2)):
            print("A million animals, two traits")
            cost()
