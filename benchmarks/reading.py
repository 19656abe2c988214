"""A million lines through the table reader, against numpy.loadtxt."""

from pathlib import Path

import numpy as np

from benchmarks.measure import best_times, folder_with, show
from benchmarks.workload import Workload
from common.table.reader import read_table
from common.table.table import Wanted

if __name__ == "__main__":
    with folder_with(Workload(1_000_000, 2)):
        lines = Path("sim.dat").read_text().splitlines()
        lines += lines[: 1_000_000 - len(lines)]
        Path("numbers").write_text("".join(f"{line}\n" for line in lines))
        Path("text").write_text("".join(f"NZL-{line.replace(' ', ' herd', 1)}\n" for line in lines))
        loadtxt, numbers, text = best_times(
            lambda: np.loadtxt("numbers"),
            lambda: read_table(Path("numbers"), Wanted(6, range(3), range(3, 6))),
            lambda: read_table(Path("text"), Wanted(6, range(3), range(3, 6))),
        )
    print("1,000,000 lines of three IDs or classes and three reals")
    show("numpy.loadtxt, seconds", loadtxt)
    show("our reader / loadtxt", numbers / loadtxt, 2)
    show("with two columns of text IDs / loadtxt", text / loadtxt, 5)
