"""Single step: `single_step [round] [markers] [million] [apy] [FOLDER]`.

With the folder of an earlier release's programs, `markers` also times its APY on the same files.
"""

import json
import sys
import warnings
from itertools import count
from pathlib import Path

import numpy as np
from scipy.linalg import lapack

import mtdfreml
from benchmarks.dairy_population import VARIANCES, Dairy
from benchmarks.genotypes import write_population
from benchmarks.measure import Cost, best_times, in_scratch_folder, run_command, show
from benchmarks.workload import Workload
from common.genotypes.markers import Markers
from common.machine.resources import GIGABYTE, available_cores
from mtdfnrm.genotypes.lines import GenotypeRequest
from mtdfnrm.genotypes.reading import read_genotypes
from mtdfrun.search.objective import Objective
from mtdfrun.solvers.direct.likelihood import SparseLikelihood

GENOTYPED, MARKERS, CORE = 10_000, 20_000, 5000
ARGUMENTS = [Path(name).resolve() for name in sys.argv[1:]]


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
    show("the round / Cholesky", whole / (dense - copy), 5)


def solved_dairy(program: str, *flags: str) -> tuple[Cost, int]:
    """Returns the cost and the iterations."""
    start = (f'"{name}" = [[{variance}]]' for name, (variance, _) in VARIANCES.items())
    files = 'data = "records.csv"', 'pedigree = "pedigree.csv"', 'genotypes = "genotypes.bed"'
    lines = f'model = "{Dairy(1).model}"', *files, 'solver = "pcg"', "[start]", *start
    Path("dairy.toml").write_text("\n".join(lines).replace("animal", "single_step"))
    cost = run_command(program, "solve", "dairy.toml", "--json=r.json", "--csv=tables", *flags)
    return cost, json.loads(Path("r.json").read_text())["iterations"]


def markers() -> None:
    costs, earlier = [], next((path for path in ARGUMENTS if path.is_dir()), None)
    for genotyped in (GENOTYPED, 10 * GENOTYPED):
        Dairy(500_000, genotyped=genotyped).write(Path())
        cost, iterations = solved_dairy("mtdfreml", "--group-years=3")
        costs.append(cost)
        print(f"{genotyped} genotyped among 500,000, with groups: {cost}, {iterations} iterations")
    show("peak memory, GB", costs[1].gigabytes, 3)
    show("growth of time", costs[1].seconds / costs[0].seconds, 8)
    show("growth of memory", costs[1].gigabytes / costs[0].gigabytes, 4)
    if earlier:
        cost = solved_dairy(str(earlier / "mtdfreml"), f"--core={CORE}")[0]
        show(f"the time / that of the earlier release's APY ({cost})", costs[1].seconds / cost.seconds, 1)


def million() -> None:
    Dairy(1_200_000, genotyped=1_000_000).write(Path())
    cost, iterations = solved_dairy("mtdfreml", "--group-years=3")
    genotypes = read_genotypes(Path("genotypes.bed"), GenotypeRequest("", "ascii", np.inf))
    panel = Markers(genotypes, np.arange(MARKERS), genotypes.frequencies, threads=available_cores())
    (pair,) = best_times(lambda: panel.transposed_times(panel.times(np.ones((MARKERS, 1)))), repeats=3)
    print(f"A million genotyped: {cost}, {iterations} iterations")
    show(f"the time in products with Z, of {pair / 2:.2f} s", cost.seconds / (pair / 2))
    show("peak memory / the packed genotypes", cost.gigabytes * GIGABYTE / genotypes.packed.nbytes, 2)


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
    parts = {"round": rounds, "markers": markers, "million": million, "apy": apy}
    for name in [name for name in sys.argv[1:] if name in parts] or parts:
        with in_scratch_folder():
            parts[name]()
