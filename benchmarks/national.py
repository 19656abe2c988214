"""A run of the size of Groeneveld and Neumaier's: 20 million equations, 9 traits, 10 million records.

`python -m benchmarks.national FOLDER` also runs the three programs in that folder, such as those of an earlier release.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measure import best_times, folder_with, load, run, show
from benchmarks.workload import Workload
from mtdfrun.solvers.pcg import kernels
from mtdfrun.solvers.pcg.elements import Elements
from mtdfrun.solvers.pcg.operator import Operator
from mtdfrun.solvers.pcg.solver import Iteration

NATIONAL = Workload(
    1_900_000, traits=9, records_each=6, covariates=6, extra_classes=9, random_levels=150_000, missing=0.5, option=2
)


def whole_run(programs: Path | None = None) -> float:
    flags, total = {"mtdfnrm": (), "mtdfprep": (), "mtdfrun": ("--solver", "pcg", "--json", "result.json")}, 0.0
    for program, own in flags.items():
        print(f"{program}: {(cost := run(program, *own, folder=programs))}")
        show("peak memory, GB", cost.gigabytes, 8)
        total += cost.seconds
    result = json.loads(Path("result.json").read_text())
    print({key: result[key] for key in ("equations", "iterations", "relative_residual", "converged")})
    return total


def one_iteration() -> None:
    space = load()
    elements = Elements(space.design, space.start, np.zeros(0, int))
    with ThreadPoolExecutor(2) as pool:
        one, two = (Iteration(Operator(elements, pool, threads)) for threads in (1, 2))
        operator = two.operator
        arrays = [*elements.records, operator.triangles, operator.buffers]
        arrays += [two.solution, two.residual, two.direction, two.product]
        for own in (prior.inverse for prior in elements.priors):
            arrays += own[:4] if isinstance(own, kernels.PedigreeSteps) else [own.indptr, own.indices, own.data]
        same_size = np.ones((sum(array.nbytes for array in arrays) // 8, 1))
        on_one, on_two, streaming = best_times(
            one.step, two.step, lambda: operator.over(len(same_size), kernels.dot, same_size, same_size)
        )
    print(f"One iteration, which uses {same_size.nbytes / 2**30:.2f} GB of arrays")
    show("seconds on two cores (3.8 on a desktop of 2013)", on_two)
    show("seconds to read as many bytes once, on two cores", streaming)
    show("iteration / streaming pass", on_two / streaming, 8)
    show("one core / two cores", on_one / on_two, least=1.5)


if __name__ == "__main__":
    earlier = Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else None
    with folder_with(replace(NATIONAL, animals=5000, random_levels=400)):  # compiles the kernels
        for folder in {earlier, None}:
            whole_run(folder)
    with folder_with(NATIONAL):
        before, now = earlier and whole_run(earlier), whole_run()
        if before:
            show("the three programs / those of the earlier release", now / before, 0.5)
        one_iteration()
