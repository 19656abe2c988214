"""From raw files to estimates, start-up included: against bare refactorizations, and against lme4."""

import json
import shutil
import subprocess
from pathlib import Path

from benchmarks.baseline import BareCholmod, likelihood_with
from benchmarks.measure import best_times, folder_with, load, run, show
from benchmarks.workload import Workload

LME4 = """
suppressMessages(library(lme4))
d <- read.table("sim.dat", col.names = c("animal", "group", "sex", "random", "age", "y"))
fit <- lmer(y ~ age + factor(sex) + (1 | group) + (1 | random), d, control = lmerControl(calc.derivs = FALSE))
v <- VarCorr(fit)
cat(sprintf("%.12g", c(v$group[1], v$random[1], sigma(fit)^2)))
"""


def all_three() -> None:
    run("mtdfnrm")
    run("mtdfprep")
    run("mtdfrun", "--search", "ai", "--json", "result.json")


def animal_model() -> None:
    all_three()
    space = load()
    bare = BareCholmod(likelihood_with("cholmod", space), space)
    whole, refactorization = best_times(all_three, bare.refactor)
    print("30,000 animals, one trait, --search ai")
    show("three programs, seconds", whole)
    show("bare CHOLMOD refactorization, seconds", refactorization)
    show("three programs / refactorization", whole / refactorization, 70)


def crossed_effects(workload: Workload) -> None:
    """lme4 has no pedigrees, so both fit two crossed random effects, and the genetic variance is left at 0."""
    prep = ["sim.dat", "*", 4, 2, 1, "y", 2, -99, 1, "age", 1, 1, 1, "sex", 3, 0, 1, workload.animals, 0]
    prep += [2, "group", 2, 0, "random", 4, 0, 0, 0]
    search = ["*", 0, 1, 0, 0, "0 0", 1, 0, "1 50", "3 50", "0 0", 1, 0, "1 50", "0 0", 1, 0, 0, 0, 0, "1e-8", 100]
    for name, answers in (("sim.prep", prep), ("sim.run", search)):
        Path(name).write_text("".join(f"{answer}\n" for answer in answers))
    printed = []
    ours, lme4 = best_times(
        all_three, lambda: printed.append(subprocess.check_output(["Rscript", "-e", LME4], text=True)), repeats=2
    )
    found = json.loads(Path("result.json").read_text())["estimates"]
    pairs = zip([found["C"][0][0], found["C"][1][1], found["R"][0][0]], map(float, printed[-1].split()))
    print(f"{workload.animals:,} animals, two crossed random effects")
    show("three programs, seconds", ours)
    show("lme4, seconds", lme4)
    show("three programs / lme4", ours / lme4)
    show("largest relative difference of the estimates", max(abs(a / b - 1) for a, b in pairs), 1e-3)


if __name__ == "__main__":
    with folder_with(Workload(30_000)):
        animal_model()
    if shutil.which("Rscript") is None:
        raise SystemExit("The comparison with lme4 needs R: apt-get install r-cran-lme4")
    for crossed in (Workload(30_000, random_levels=1000), Workload(100_000, random_levels=3000)):
        with folder_with(crossed):
            crossed_effects(crossed)
