"""Twenty equal jobs on two workers against the same in turn, from the start of the command to its end."""

from functools import partial

from benchmarks.measure import best_times, folder_with, run_command, show
from benchmarks.workload import Workload

MODEL = "; ".join(f"{trait} = cov(age) + group + sex + animal(id)" for trait in "yz")
FILES = "--data", "sim.dat", "--columns", "id group sex age y z", "--missing=-99", "--pedigree", "sim.ped"

if __name__ == "__main__":
    for animals in (10_000, 50_000):
        with folder_with(Workload(animals, 2)):
            batch = partial(run_command, "mtdfreml", "batch", MODEL, *FILES, "--folds", "19", "--workers")
            in_turn, side_by_side = best_times(partial(batch, "1"), partial(batch, "2"), repeats=1)
        show(f"{animals:,} animals: in turn ({in_turn:.1f} s) / on two workers", in_turn / side_by_side, least=1.7)
