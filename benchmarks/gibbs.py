"""Effective draws in a second beside MCMCglmm, on one core each, and the cost of a round at a million animals.

`python -m benchmarks.gibbs FOLDER` compares on the gryphon and mastitis files there. Without it the round is timed.
"""

import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.measure import (
    best_times,
    folder_with,
    has_r_package,
    in_scratch_folder,
    load,
    on_one_core,
    prepare,
    run_command,
    show,
)
from benchmarks.workload import Workload
from mtdfrun.equations.rank.constraints import find_constraints
from mtdfrun.gibbs.choice import choose
from mtdfrun.gibbs.conditional import SampledModel
from mtdfrun.gibbs.diagnostics import bulk_size
from mtdfrun.gibbs.priors import with_defaults
from mtdfrun.settings import Settings
from mtdfrun.solvers.pcg.elements import Elements
from mtdfrun.solvers.pcg.operator import Operator
from mtdfrun.solvers.pcg.solver import Iteration

SEEDS = 3
OURS = {
    "gryphon": """
model = "bwt = sex + animal(animal); tarsus = sex + animal(animal)"
prior = { animal = { scale = [[8, 0], [0, 40]], df = 5 }, residual = { scale = [[8, 0], [0, 40]], df = 5 } }
""",
    "mastitis": """
model = "mastitis = animal(sire) + iid(herd)"
thresholds = ["mastitis"]
prior = { animal = { scale = [[0.3]], df = 10 }, "iid(herd)" = { scale = [[1]], df = 5 } }
""",
}
PEER = {
    "gryphon": """
d <- d[!is.na(d$bwt) | !is.na(d$tarsus), ]
own <- list(V = diag(c(8, 40)) / 5, nu = 5)
sample <- function() MCMCglmm(cbind(bwt, tarsus) ~ trait - 1 + trait:factor(sex), ~ us(trait):animal, ~ us(trait):units,
  c("gaussian", "gaussian"), data = d, pedigree = pedigree, prior = list(G = list(own), R = own),
  nitt = 21000, burnin = 1000, thin = 5, verbose = FALSE)
""",
    "mastitis": """
d$animal <- d$sire
d$herd <- factor(d$herd)
sample <- function() MCMCglmm(mastitis ~ 1, ~ animal + herd, family = "threshold", data = d, pedigree = pedigree,
  prior = list(G = list(list(V = 0.03, nu = 10), list(V = 0.2, nu = 5)), R = list(V = 1, fix = 1)),
  nitt = 21000, burnin = 1000, thin = 5, verbose = FALSE)
""",
}
AROUND_PEER = """
suppressMessages(library(MCMCglmm))
set.seed(1)
d <- read.csv("records.csv")
pedigree <- read.csv("pedigree.csv", na.strings = c("NA", "0"))
founders <- setdiff(na.omit(unlist(pedigree[, 2:3])), pedigree[, 1])
if (length(founders)) pedigree <- rbind(setNames(data.frame(founders, NA, NA), names(pedigree)), pedigree)
{}
seconds <- system.time(draws <- sample()$VCV)[["elapsed"]]
write.table(rbind(seconds, draws[, apply(draws, 2, sd) > 0]), "peer.txt", row.names = FALSE, col.names = FALSE)
"""


def against_mcmcglmm(folder: Path, name: str, least: float) -> None:
    """We are timed from the start of the process, and the peer only while it samples."""
    shutil.copy(folder / f"{name}.csv", "records.csv")
    shutil.copy(folder / f"{name}-pedigree.csv", "pedigree.csv")
    Path("model.toml").write_text(f'data = "records.csv"\npedigree = "pedigree.csv"{OURS[name]}')
    rates = []
    for seed in range(SEEDS + 1):  # the first warms up
        cost = run_command("mtdfreml", "sample", "model.toml", "--seed", str(seed), "--json", "r.json")
        rates.append(json.loads(Path("r.json").read_text())["sampling"]["least_ess"] / cost.seconds)
    show(f"{name}: our effective draws a second, the last in {cost.seconds:.1f} s", own := float(np.mean(rates[1:])))
    if has_r_package("MCMCglmm"):
        Path("peer.R").write_text(AROUND_PEER.format(PEER[name]))
        run_command("Rscript", "peer.R")
        table = np.loadtxt("peer.txt")
        show("MCMCglmm's", peer := min(bulk_size(one[None]) for one in table[1:].T) / table[0, 0])
        show("ours / MCMCglmm's", own / peer, least=least)


def one_round() -> None:
    prepare()
    space, random = load(), np.random.default_rng(0)
    model = SampledModel(space, with_defaults(space, {}), [], find_constraints(space.design, (), np.inf))
    chain = choose(model, "single-site", Settings(), random).start(random)
    with ThreadPoolExecutor(1) as pool:
        iteration = Iteration(Operator(Elements(space.design, space.start, np.zeros(0, int)), pool, 1))
        own, pcg = best_times(lambda: chain.advance(False), iteration.step)
    show(f"a single-site round ({own:.3f} s) / a PCG iteration, on one core", own / pcg, 4)
    files = "--data", "sim.dat", "--columns", "id group sex age y", "--pedigree", "sim.ped"
    arguments = "sample", "y = cov(age) + group + sex + animal(id)", *files, "--iterations", "20"
    show("peak memory of four chains, GB", run_command("mtdfreml", *arguments).gigabytes, 2)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        data = Path(sys.argv[1]).resolve()
        with in_scratch_folder(), on_one_core():
            against_mcmcglmm(data, "gryphon", 10)
            against_mcmcglmm(data, "mastitis", 5)
    else:
        with folder_with(Workload(1_000_000)):
            one_round()
