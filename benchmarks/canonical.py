"""The canonical transformation: ten traits against one and against the general path, and with missing traits."""

import json
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import best_times, folder_with, load, prepare, run, show
from benchmarks.workload import Workload
from common.arrays import Floats, Mask
from common.machine.resources import available_cores
from mtdfrun.analysis import Analysis, Start
from mtdfrun.equations.parameters import Space
from mtdfrun.settings import Plan, Settings

ANIMALS, MOST_ROUNDS = 30_000, 500


def analysis(space: Space, solver: str = "direct", transforms: bool = True) -> Analysis:
    return Analysis(Start(space), Settings(solver=solver, transforms=transforms, threads=available_cores()))


def prepared() -> Space:
    prepare()
    return load()


def whole_run(traits: int) -> float:
    with folder_with(Workload(ANIMALS, traits, missing=0)):
        prepare()
        (seconds,) = best_times(partial(run, "mtdfrun", "--search", "ai", "--json", "r.json"), repeats=2)
        assert json.loads(Path("r.json").read_text())["at_maximum"]
    return seconds


def against_the_general_path() -> None:
    with folder_with(Workload(ANIMALS, 3, missing=0)):
        space = prepared()
    own, general = (analysis(space, transforms=one).estimate(Plan("ai", 1e-8, 100)).matrices for one in (True, False))
    difference = max(np.abs(own[name] / general[name] - 1).max() for name in own)
    show("three traits: relative difference from the general path", difference, 1e-4)


def by_predicting_missing_traits(complete: Space, is_missing: Mask) -> int:
    """Ducrocq and Besbes: each round predicts the missing records and solves as if they were known."""
    likelihood = analysis(complete).set_up(estimating=False)[1]
    likelihood.at(complete.start)
    matrix, precision = likelihood.equations.matrix, np.linalg.inv(residual := complete.start["R"])
    known = likelihood.equations.observations.reshape(is_missing.shape)
    both_known = ~is_missing.T[:, :, None] & ~is_missing.T[:, None, :]
    weights = np.linalg.inv(np.where(both_known, residual, np.eye(len(residual)))) * both_known
    fitted: Floats = np.zeros(known.shape)
    for rounds in range(1, MOST_ROUNDS):
        filled = fitted + residual @ np.einsum("lij,jl->il", weights, known - fitted)
        before, fitted = (
            fitted,
            (matrix @ likelihood.solve(matrix.T @ (precision @ filled).ravel())).reshape(known.shape),
        )
        if np.linalg.norm(fitted - before) < 1e-10 * np.linalg.norm(fitted):
            return rounds
    return MOST_ROUNDS


def with_missing_traits() -> None:
    """The method gives solutions only, so its rival is iteration on data."""
    with folder_with(Workload(ANIMALS, 10, missing=0, option=2)):
        complete = prepared()
    with folder_with(Workload(ANIMALS, 10, option=2)):
        space = prepared()
    (iterated,) = best_times(lambda: analysis(space, "pcg").solve(), repeats=2)
    began = time.perf_counter()
    rounds = by_predicting_missing_traits(complete, np.isnan(space.design.values))
    show(
        f"a fifth missing: {rounds} rounds of prediction / pcg ({iterated:.2f} s)",
        (time.perf_counter() - began) / iterated,
    )


if __name__ == "__main__":
    one, ten = whole_run(1), whole_run(10)
    show(f"mtdfrun --search ai: ten traits ({ten:.1f} s) / one", ten / one, 20)
    against_the_general_path()
    with_missing_traits()
