"""From raw files to estimates, start-up included, beside the R packages gremlin and lme4 where they are installed."""

import json
import subprocess
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import best_times, folder_with, has_r_package, prepare, run, run_command, show
from benchmarks.workload import Workload

GREMLIN = """
suppressMessages({library(gremlin); library(nadiv)})
pedigree <- read.table("sim.ped", na.strings = "0")[, c(1, 3, 2)]
d <- read.table("sim.dat", col.names = c("animal", "group", "sex", "age", "y"))
d <- transform(d, animal = factor(animal, pedigree[, 1]), group = factor(group), sex = factor(sex))
fit <- gremlin(y ~ age + group + sex, random = ~ animal, ginverse = list(animal = makeAinv(pedigree)$Ainv), data = d,
  Gstart = list(matrix(20)), Rstart = matrix(70), v = 0)
cat(sprintf("%.12g", fit$grMod$thetav))
"""
LME4 = """
suppressMessages(library(lme4))
d <- read.table("sim.dat", col.names = c("animal", "group", "sex", "random", "age", "y"))
fit <- lmer(y ~ age + factor(sex) + (1 | group) + (1 | random), d, REML = {},
  control = lmerControl(calc.derivs = FALSE))
v <- VarCorr(fit)
cat(sprintf("%.12g", c(v$group[1], v$random[1], sigma(fit)^2, -2 * logLik(fit) - nrow(d) * log(2 * pi))))
"""
ANIMAL = "y = cov(age) + group + sex + animal(id)", "--columns", "id group sex age y", "--pedigree", "sim.ped"
CROSSED = "y = cov(age) + sex + iid(group) + iid(random)", "--columns", "id group sex random age y"


def all_three() -> None:
    prepare()
    run("mtdfrun", "--search", "ai")


def fit(*arguments: str) -> None:
    run_command("mtdfreml", "fit", *arguments, "--data", "sim.dat", "--json", "result.json")


def peer(script: str) -> None:
    Path("peer.txt").write_bytes(subprocess.check_output(["Rscript", "-e", script]))


def compare_estimates() -> None:
    ours = np.ravel(list(json.loads(Path("result.json").read_text())["estimates"].values()))
    show(
        "largest relative difference of the estimates",
        np.abs(ours / np.loadtxt("peer.txt")[: len(ours)] - 1).max(),
        1e-3,
    )


def against_gremlin() -> None:
    programs, command = best_times(all_three, partial(fit, *ANIMAL))
    print(f"30,000 animals, one trait: three programs {programs:.2f} s, mtdfreml fit {command:.2f} s")
    if has_r_package("gremlin") and has_r_package("nadiv"):
        (gremlin,) = best_times(partial(peer, GREMLIN), repeats=1)
        show(f"gremlin ({gremlin:.1f} s) / three programs", gremlin / programs, least=20)
        show("gremlin / mtdfreml fit", gremlin / command, least=30)
        compare_estimates()


def against_lme4(animals: int, least: float) -> None:
    """lme4 has no pedigrees, so both fit two crossed random effects."""
    ours, lme4 = best_times(partial(fit, *CROSSED), partial(peer, LME4.format("TRUE")), repeats=3)
    print(f"{animals:,} animals, two crossed random effects: mtdfreml fit {ours:.2f} s")
    show(f"lme4 ({lme4:.2f} s) / mtdfreml fit", lme4 / ours, least=least)
    compare_estimates()
    fit(*CROSSED, "--likelihood", "ml")
    peer(LME4.format("FALSE"))
    own = json.loads(Path("result.json").read_text())["minus2logL"]
    show("with ML: our -2 log L less lme4's", own - np.loadtxt("peer.txt")[-1], 1e-3)
    compare_estimates()


if __name__ == "__main__":
    with folder_with(Workload(30_000)):
        against_gremlin()
    for size, levels, target in ((30_000, 1000, 2), (100_000, 3000, 4)) if has_r_package("lme4") else ():
        with folder_with(Workload(size, random_levels=levels)):
            against_lme4(size, target)
