"""GBLUP from files to estimates and breeding values, beside GEMMA and rrBLUP where those are installed.

python -m benchmarks.gblup [FILE.bed RECORDS.csv TRAIT [CLASS]] times rrBLUP on a set of your own, with IDs in `id`.
"""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
from scipy.linalg import blas

from benchmarks.genotypes import write_population
from benchmarks.measure import Cost, best_times, has_r_package, in_scratch_folder, run_command, show
from benchmarks.workload import Workload
from common.genotypes.settings import GenomicSettings
from common.machine.resources import available_cores
from mtdfnrm.genotypes.lines import GenotypeRequest
from mtdfnrm.genotypes.quality import examine
from mtdfnrm.genotypes.reading import read_genotypes

RRBLUP = """
given <- commandArgs(TRUE)
ids <- read.table(sub("bed$", "fam", given[1]), colClasses = "character")[, 2]
bytes <- as.integer(readBin(given[1], "raw", file.size(given[1]))[-(1:3)])
values <- sapply(0:255, function(byte) c(1, NA, 0, -1)[byte %/% 4^(0:3) %% 4 + 1])
counts <- matrix(values[, bytes + 1], nrow = 4 * ceiling(length(ids) / 4))[seq_along(ids), ]
records <- read.csv(given[2])
records <- records[match(ids, records$id), ]
fixed <- if (length(given) > 3) model.matrix(~ factor(records[[given[4]]]))
fit <- rrBLUP::mixed.solve(records[[given[3]]], K = rrBLUP::A.mat(counts), X = fixed)
write.csv(fit$u, "rrblup.csv")
cat(fit$Vu, fit$Ve, file = "rrblup.txt")
"""


def ours(model: str, records: str, bed: str, *flags: str, repeats: int = 1) -> tuple[Cost, list[float]]:
    arguments = "fit", model, "--data", records, "--genotypes", bed, "--json", "r.json", "--csv", "tables", *flags
    cost = min((run_command("mtdfreml", *arguments) for _ in range(repeats)), key=lambda one: one.seconds)
    return cost, [matrix[0][0] for matrix in json.loads(Path("r.json").read_text())["estimates"].values()]


def against_rrblup(bed: str, records: str, trait: str, *fixed: str) -> None:
    if not has_r_package("rrBLUP"):
        return
    model = f"{trait} = {' + '.join([*fixed, 'genomic(id)'])}"
    own, estimates = ours(model, records, bed, "--no-marker-effects", "--no-pev", "--no-wald", repeats=4)
    Path("peer.R").write_text(RRBLUP)
    peer = min(
        (run_command("Rscript", "peer.R", bed, records, trait, *fixed) for _ in range(2)), key=lambda c: c.seconds
    )
    print(f"{Path(bed).name}: ours {own}, {estimates}; rrBLUP {peer}, {Path('rrblup.txt').read_text()}")
    show("rrBLUP / ours", peer.seconds / own.seconds, least=4)


def against_gemma() -> None:
    """GEMMA divides ZZ' by the number of markers, so only the residual variances compare directly."""
    own, estimates = ours("y = genomic(id)", "records.csv", "sim.bed", "--no-marker-effects", repeats=2)
    whole, _ = ours("y = genomic(id)", "records.csv", "sim.bed")
    print(f"5,000 x 50,000: ours {own}, {estimates}; with every marker tested {whole}")
    if not shutil.which("gemma"):
        print("GEMMA is not installed: skipped")
        return
    Path("one.txt").write_text("m0\n")
    steps = ["-gk 1", "-k output/k.cXX.txt -lmm 1 -snps one.txt"]
    costs = [run_command("gemma", *f"-bfile sim -maf 0 -o k {step}".split()) for step in steps]
    peer = Cost(sum(one.seconds for one in costs), max(one.gigabytes for one in costs))
    print(f"GEMMA {peer}, {re.findall(r'v[ge] estimate.* = (.*)', Path('output/k.log.txt').read_text())}")
    show("GEMMA / ours", peer.seconds / own.seconds, least=6)
    show("our memory / GEMMA's", own.gigabytes / peer.gigabytes, 1)


def against_syrk() -> None:
    markers = examine(
        read_genotypes(Path("sim.bed"), GenotypeRequest("", "ascii", np.inf)),
        GenomicSettings(),
        available_cores(),
        lambda _: None,
    ).markers
    counts = np.asfortranarray(np.random.default_rng(0).random((markers.count, markers.animals), np.float32).T)
    everyone = np.arange(markers.animals)
    own, bare = best_times(lambda: markers.relationships(everyone), lambda: blas.ssyrk(1.0, counts), repeats=1)
    show(f"building G ({own:.1f} s) / one float32 syrk", own / bare, 1.3)


if __name__ == "__main__":
    files = [str(Path(name).resolve()) for name in sys.argv[1:3]]
    with in_scratch_folder():
        if files:
            against_rrblup(*files, *sys.argv[3:])
        else:
            write_population(Workload(5000, generations=5), 5000, 50_000)
            against_gemma()
            against_syrk()
