"""Monte Carlo REML against exact AI-REML (`agreement`), against one solve (`cost`), and at five million (`largest`)."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import Cost, folder_with, in_scratch_folder, prepare, run, run_command, show
from benchmarks.workload import HERD, Workload

MODELS = {
    "one trait": "y = group + animal(id)",
    "two traits": "y = group + animal(id); z = group + animal(id)",
    "maternal": "w = group + animal(id) + animal(dam)",
}


def simulate(animals: int) -> None:
    """The dam's merit for z is her maternal effect on w."""
    rng = np.random.default_rng(2026)
    sire, dam, merit = Workload(animals, 2).population(rng)
    frame = pd.DataFrame({"id": np.arange(animals + 1), "sire": sire, "dam": dam})[1:]
    frame.to_csv("pedigree.csv", index=False)
    frame = frame[frame["dam"] > 0].assign(group=lambda own: (own["id"] - 1) // HERD)
    y, z = (merit[frame["id"]] + 8 * rng.standard_normal((len(frame), 2))).T + 10 * np.sin(frame["group"].to_numpy())
    frame = frame.assign(y=y, z=np.where(rng.random(len(z)) < 0.2, np.nan, z), w=y + 0.6 * merit[frame["dam"], 1])
    frame.round(2).to_csv("records.csv", index=False)


def result(key: str, file: str = "result.json") -> Any:
    found = json.loads(Path(file).read_text())[key]
    return np.concatenate([np.ravel(one) for one in found.values()]) if isinstance(found, dict) else found


def agreement() -> None:
    with in_scratch_folder():
        simulate(100_000)
        for name, model in MODELS.items():
            fit = "fit", model, "--data", "records.csv", "--pedigree", "pedigree.csv", "--no-pev", "--no-wald"
            exact = run_command("mtdfreml", *fit, "--json", "exact.json")
            own = run_command("mtdfreml", *fit, "--search", "monte-carlo", "--json", "result.json")
            print(f"100,000 animals, {name}: exact {exact}; Monte Carlo {own}, {result('samples')} samples")
            errors, off = (
                result("standard_errors", "exact.json"),
                result("estimates") - result("estimates", "exact.json"),
            )
            show("largest difference of the estimates, in standard errors", np.abs(off / errors).max(), 0.25)
            show(
                "largest relative difference of the errors", np.abs(result("standard_errors") / errors - 1).max(), 0.05
            )


def estimated(animals: int, traits: int) -> Cost:
    prepare()
    own = run("mtdfrun", "--search", "monte-carlo", "--json", "result.json")
    print(
        f"{animals:,} animals, {traits} trait(s): {own}, {result('samples')} samples, converged: {result('converged')}"
    )
    return own


def cost() -> None:
    with folder_with(Workload(100_000, 2)):
        small = estimated(100_000, 2)
    with folder_with(Workload(1_000_000, 2)):
        large = estimated(1_000_000, 2)
        Workload(1_000_000, 2, option=2).write_answers(Path())
        solve = min(run("mtdfrun", "--solver", "pcg").seconds for _ in range(3))
    show(f"a million animals / mtdfrun --solver pcg ({solve:.1f} s)", large.seconds / solve, 50)
    show("its peak memory, GB", large.gigabytes, 3)
    show("growth of time from 100,000", large.seconds / small.seconds, 15)


def largest() -> None:
    with folder_with(Workload(5_000_000)):
        estimated(5_000_000, 1)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("agreement", "cost"):
        {"agreement": agreement, "cost": cost, "largest": largest}[part]()
