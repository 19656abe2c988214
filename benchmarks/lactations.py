"""A test-day model from automatic starting values: its rounds, their cost in factorizations, and its memory."""

import json
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

import mtdfreml
from benchmarks.measure import best_times, in_scratch_folder, run_command, show
from benchmarks.workload import HERD, Workload
from mtdfrun.search.bounded_step import bounded_step
from mtdfrun.search.objective import Objective
from mtdfrun.solvers.direct.likelihood import SparseLikelihood

COWS, TESTS = 10_000, 10
MODEL = "milk = herd_day + leg(dim, 4, 5, 305) + animal(cow)*leg(dim, 2, 5, 305) + iid(cow)*leg(dim, 2, 5, 305)"
FLAGS = "--data", "tests.csv", "--pedigree", "pedigree.csv", "--residual-by", "stage"


def simulate() -> None:
    """The cows are the females of the last four of five generations."""
    rng, population = np.random.default_rng(2026), Workload(COWS * 5 // 2, traits=3, generations=5)
    sire, dam, merit = population.population(rng)
    pd.DataFrame({"id": np.arange(len(sire)), "sire": sire, "dam": dam})[1:].to_csv("pedigree.csv", index=False)
    cow = np.repeat(np.arange(COWS // 2 + 2, len(sire), 2), TESTS)
    test = np.arange(len(cow)) % TESTS
    dim = 5 + 30 * test + np.repeat(rng.integers(31, size=COWS), TESTS)
    herd_day = (cow - 1) // (2 * HERD) * 20 + test + np.repeat(rng.integers(6, size=COWS), TESTS)
    curve = np.polynomial.legendre.legvander((dim - 155) / 150, 2) * np.sqrt(np.arange(3) + 0.5) * [0.5, 0.2, 0.1]
    own = merit + 6 * rng.standard_normal(merit.shape)
    stage = np.digitize(dim, [46, 116, 266])
    milk = 30 - 0.03 * dim + 2 * rng.standard_normal(herd_day.max() + 1)[herd_day] + (curve * own[cow]).sum(axis=1)
    milk += np.sqrt([6, 4, 3, 4])[stage] * rng.standard_normal(len(cow))
    columns = {"cow": cow, "herd_day": herd_day, "dim": dim, "stage": stage + 1, "milk": milk.round(1)}
    pd.DataFrame(columns).to_csv("tests.csv", index=False)


def measure(engine: str) -> None:
    cost = run_command("mtdfreml", "fit", MODEL, *FLAGS, "--engine", engine, "--json", "result.json")
    found = json.loads(Path("result.json").read_text())
    solved = mtdfreml.solve(MODEL, "tests.csv", "pedigree.csv", residual_by="stage", start="result.json", engine=engine)
    space, sampling = solved._outcome.space, solved._outcome.sampling
    assert sampling is not None and isinstance(likelihood := sampling.likelihood, SparseLikelihood)
    objective, values = Objective(likelihood, space), likelihood.coefficients.values(likelihood.fit.precisions)
    points = (space.vector(space.start) * (1 + k / 1000) for k in count(1))

    def ai_round() -> None:
        objective(point := next(points))
        bounded_step(space, point, objective.gradient(point), objective.average_information(point))

    factorization, whole_round = best_times(lambda: likelihood.factor.factorize(values), ai_round)
    print(
        f"{engine}: {found['equations']} equations, {found['parameters']} parameters, at maximum: {found['at_maximum']}"
    )
    show("rounds", found["rounds"], 15)
    show("likelihoods", found["likelihoods"])
    show("one factorization, seconds", factorization)
    show("AI round / factorization", whole_round / factorization, 4)
    show("whole command, seconds", cost.seconds)
    show("its peak memory, GB", cost.gigabytes, 2)


if __name__ == "__main__":
    with in_scratch_folder():
        simulate()
        for name in ("cholmod", "kachman"):
            measure(name)
