"""How time and memory grow from 100,000 to a million animals, and a deep pedigree in a closed herd."""

from benchmarks.measure import Cost, folder_with, run, show
from benchmarks.workload import Workload


def costs(animals: int) -> dict[str, Cost]:
    with folder_with(Workload(animals, traits=2, option=2)):
        return {"mtdfnrm": run("mtdfnrm"), "mtdfprep": run("mtdfprep"), "mtdfrun": run("mtdfrun", "--solver", "pcg")}


if __name__ == "__main__":
    costs(10_000)  # compiles the kernels
    small, large = costs(100_000), costs(1_000_000)
    for program in small:
        print(f"{program}, two traits: {small[program]} for 100,000 animals; {large[program]} for a million")
        show("growth of time", large[program].seconds / small[program].seconds, 15)
        show("growth of peak memory", large[program].gigabytes / small[program].gigabytes, 15)
        show("peak memory at a million, GB", large[program].gigabytes, 2)
    with folder_with(Workload(60_000, generations=60)):
        print(f"mtdfnrm, 60 generations of 1,000 animals in a closed population: {run('mtdfnrm')}")
