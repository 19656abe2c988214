"""Factor-analytic, spatial and dominance models from automatic starts: `structures [trials] [field] [dominance]`."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import mtdfreml
from benchmarks.measure import best_times, in_scratch_folder, run_command, show
from common.arrays import Floats
from mtdfreml.building import build
from mtdfreml.observing import Listener
from mtdfreml.options import options_of
from mtdfreml.running import settings_of
from mtdfreml.starting.space import starting
from mtdfrun.analysis import Analysis, Start
from mtdfrun.search.estimation import Estimation, search
from mtdfrun.search.objective import Objective
from mtdfrun.searches import SEARCHES
from mtdfrun.settings import Observer, Plan
from mtdfrun.solvers.direct.factors import FactorEquations
from mtdfrun.solvers.direct.likelihood import SparseLikelihood


def bred(
    random: np.random.Generator, founders: int, generations: int, size: int, litter: int, sires: int
) -> pd.DataFrame:
    """Litters of each generation from the one before, with IDs from 1 and parents first."""
    pedigree, earlier = [np.zeros((founders, 2), int)], np.arange(1, founders + 1)
    for _ in range(generations):
        males, females = earlier[::2], earlier[1::2]
        fathers = random.choice(random.permutation(males)[:sires], size // litter)
        mothers = random.choice(females, size // litter, replace=len(females) < size // litter)
        pedigree.append(np.repeat(np.column_stack([fathers, mothers]), litter, axis=0))
        earlier = earlier[-1] + np.arange(1, len(pedigree[-1]) + 1)
    parents = np.vstack(pedigree)
    return pd.DataFrame({"id": np.arange(1, len(parents) + 1), "sire": parents[:, 0], "dam": parents[:, 1]})


def inherited(random: np.random.Generator, pedigree: pd.DataFrame, columns: int) -> Floats:
    """Breeding values of variance 1, with a first row of zeros for unknown parents."""
    values = np.vstack([np.zeros(columns), random.standard_normal((len(pedigree), columns))])
    for animal, sire, dam in pedigree.to_numpy()[pedigree["sire"] > 0]:
        values[animal] = (values[sire] + values[dam]) / 2 + values[animal] * 0.5**0.5
    return values


def search_of(model: str, repeats: int = 1, **keys: Any) -> tuple[int, float, float]:
    """Returns the rounds of a search, the seconds of a round, and those of one factorization at its end.

    The likelihood and derivatives at the start count as one more round.
    """
    options, listener = options_of("fit", model, keys), Listener()
    space = starting(build(options, listener).design, options, listener.warn).working
    analysis = Analysis(Start(space), replace(settings_of(options), factorizations=SEARCHES["ai"].factorizations))
    likelihood = analysis.set_up(estimating=True)[1]
    plan = Plan("ai", options.criterion, options.rounds or 200)
    estimations: list[Estimation] = []

    def whole_search() -> None:
        estimations.append(search(Objective(likelihood, analysis.space), plan, None, Observer()))

    (seconds,), estimation = best_times(whole_search, repeats=repeats), estimations[0]
    rounds = estimation.course.rounds
    assert options.rounds or (estimation.course.met_criterion and estimation.verdict.at_maximum)
    solver = likelihood.inner if isinstance(likelihood, FactorEquations) else likelihood
    assert isinstance(solver, SparseLikelihood)
    values = solver.coefficients.values(solver.fit.precisions)
    print(
        f"  {model}, {keys.get('form', 'full')}: {rounds} rounds, {len(estimation.trace)} likelihoods, {seconds:.1f} s"
    )
    return rounds, seconds / (rounds + 1), best_times(lambda: solver.factor.factorize(values), repeats=5)[0]


def trials(seed: int = 0, environments: int = 30, lines: int = 1000) -> None:
    print(f"{environments} environments, {lines} lines with a pedigree, a third of the cells in two plots")
    random = np.random.default_rng(seed)
    ancestors = bred(random, 100, 2, 200, 4, 30)
    crosses = bred(random, 200, 1, lines, 10, 40)[200:] + (len(ancestors) - 200)
    pedigree = pd.concat([ancestors, crosses], ignore_index=True)
    loadings = np.column_stack([random.uniform(0.4, 1.0, environments), random.normal(0, 0.4, environments)])
    values = inherited(random, pedigree, 2) @ loadings.T
    values += inherited(random, pedigree, environments) * random.uniform(0.1, 0.5, environments) ** 0.5
    line, env = np.repeat(np.nonzero(random.random((lines, environments)) < 1 / 3), 2, axis=1)
    line += len(ancestors) + 1
    data = {"line": line, "env": env, "y": 10 + env + values[line, env] + random.standard_normal(len(line))}
    keys = {"data": data, "pedigree": pedigree, "residual_by": "env"}
    rounds, factored, _ = search_of("y = env + animal(line)*env", form={"animal": "fa(2)"}, **keys)
    show("rounds of fa(2)", rounds, 25)
    show(
        "a round of fa(2) / one of the full matrix",
        factored / search_of("y = env + animal(line)*env", rounds=4, **keys)[1],
        1 / 3,
    )


def field(rows: int = 200, columns: int = 100) -> None:
    print(f"A field of {rows} x {columns} trees with a pedigree, and a twentieth of them lost")
    random = np.random.default_rng(0)
    pedigree = bred(random, 400, 1, rows * columns, 50, 100)
    roots = [
        np.linalg.cholesky(r ** np.abs(np.subtract.outer(*[np.arange(n)] * 2)))
        for r, n in ((0.8, rows), (0.6, columns))
    ]
    spatial = (roots[0] @ random.standard_normal((rows, columns)) @ roots[1].T).ravel()
    trees, (row, column) = 401 + random.permutation(rows * columns), np.divmod(np.arange(rows * columns), columns)
    y = 20 + inherited(random, pedigree, 1)[trees, 0] + spatial + random.standard_normal(len(trees))
    data = pd.DataFrame({"id": trees, "row": row, "col": column, "y": y})[random.random(len(y)) > 0.05]
    for model, structure in (("y = animal(id) + ar1(row)*ar1(col)", None), ("y = animal(id)", "ar1(row)*ar1(col)")):
        _, a_round, factorization = search_of(model, 5, data=data, pedigree=pedigree, residual_structure=structure)
        what = "without a nugget" if structure else "with a nugget"
        show(f"{what}: a round / a factorization of {factorization:.2f} s", a_round / factorization, 4)


def dominance(recorded: int = 30_000) -> None:
    for litter in (10, 6):
        print(f"Dominance among {recorded} recorded animals of five generations, in litters of {litter}")
        random = np.random.default_rng(0)
        pedigree = bred(random, 2000, 5, recorded // 5, litter, 60)
        data = pedigree[2000:].assign(herd=np.arange(recorded) // 300)
        family = np.repeat(random.normal(0, 0.35, recorded // litter), litter)
        data["y"] = inherited(random, pedigree, 1)[data["id"], 0] + family + random.normal(0, 1.4, recorded)
        with in_scratch_folder():
            data.to_csv("data.csv", index=False)
            pedigree.to_csv("pedigree.csv", index=False)
            model, files = "y = herd + animal(id) + dominance(id)", ("--data", "data.csv", "--pedigree", "pedigree.csv")
            cost = run_command("mtdfreml", "fit", model, *files)
        show(f"peak memory of a fit of {cost.seconds:.0f} s, GB", cost.gigabytes, 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mtdfreml.AnalysisWarning)
    parts: dict[str, Callable[[], None]] = {"trials": trials, "field": field, "dominance": dominance}
    for name in sys.argv[1:] or parts:
        parts[name]()
