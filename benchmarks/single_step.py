"""Single step: an AI round in dense factorizations (`round`), and how APY grows with the genotyped animals (`apy`)."""

import json
import sys
import warnings
from itertools import count
from pathlib import Path

import numpy as np
from scipy.linalg import lapack

import mtdfreml
from benchmarks.genotypes import write_population
from benchmarks.measure import best_times, in_scratch_folder, run_command, show
from benchmarks.workload import Workload
from mtdfrun.search.objective import Objective
from mtdfrun.solvers.direct.likelihood import SparseLikelihood

GENOTYPED, MARKERS, CORE = 10_000, 20_000, 5000


def ai_round(factor: str) -> tuple[float, float]:
    """Its seconds, and the share of its operations that eliminate equations other than the last 10,000."""
    start = {factor: [[0.3]], "residual": [[0.7]]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtdfreml.AnalysisWarning)
        solved = mtdfreml.solve(
            f"y = herd + {factor}(id)", "records.csv", "pedigree.csv", genotypes="sim.bed", start=start, pev=False
        )
    space, sampling = solved._outcome.space, solved._outcome.sampling
    assert sampling is not None and isinstance(sampling.likelihood, SparseLikelihood)
    operations = np.square(sampling.likelihood.factor.ordering.counts, dtype=float)
    objective = Objective(sampling.likelihood, space)
    points = (space.vector(space.start) * (1 + k / 1000) for k in count(1))

    def work() -> None:
        objective(point := next(points))
        objective.gradient(point), objective.average_information(point)

    return best_times(work, repeats=1)[0], operations[:-GENOTYPED].sum() / operations.sum()


def rounds() -> None:
    write_population(Workload(100_000), GENOTYPED, MARKERS)
    (whole, share), (sparse, _) = ai_round("single_step"), ai_round("animal")
    matrix = np.asfortranarray(np.eye(GENOTYPED) + 0.1)
    copy, dense = best_times(
        lambda: matrix.copy("F"), lambda: lapack.dpotrf(matrix, lower=True, clean=False), repeats=2
    )
    print(
        f"AI round {whole:.1f} s; without genotypes {sparse:.1f} s; Cholesky of order {GENOTYPED} {dense - copy:.1f} s"
    )
    show("share of its operations in the sparse equations", share)
    show("the rest of the round / Cholesky", whole * (1 - share) / (dense - copy), 4)
    show("(round - round without genotypes) / Cholesky", (whole - sparse) / (dense - copy), 4)


def apy() -> None:
    Path("model.toml").write_text(
        'model = "y = herd + single_step(id)"\ndata = "records.csv"\npedigree = "pedigree.csv"\ngenotypes = "sim.bed"\n'
        f"[genomic]\ncore = {CORE}\n[start]\nsingle_step = [[0.3]]\nresidual = [[0.7]]\n"
    )
    costs = []
    for genotyped in (GENOTYPED, 10 * GENOTYPED):
        write_population(Workload(500_000), genotyped, MARKERS)
        costs.append(
            run_command("mtdfreml", "solve", "model.toml", "--solver", "pcg", "--json", "r.json", "--csv", "t")
        )
        print(f"{genotyped} genotyped: {costs[-1]}, {json.loads(Path('r.json').read_text())['iterations']} iterations")
    show("peak memory, GB", costs[1].gigabytes, 8)
    show("growth of time", costs[1].seconds / costs[0].seconds, 12)
    show("growth of memory", costs[1].gigabytes / costs[0].gigabytes, 12)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("round", "apy"):
        with in_scratch_folder():
            {"round": rounds, "apy": apy}[name]()
