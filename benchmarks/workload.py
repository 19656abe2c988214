"""Seeded livestock-like populations, written as raw files with their three answer files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common.arrays import Floats, Ints
from common.formatting import table

HERD = 50
MISSING = -99


@dataclass(frozen=True)
class Workload:
    """Sires serve across herds and dams stay in theirs. Every animal after the first generation has records."""

    animals: int
    traits: int = 1
    generations: int = 10
    records_each: int = 1
    covariates: int = 1
    extra_classes: int = 0  # small fixed effects, beside contemporary group and sex
    random_levels: int = 0  # of an uncorrelated effect, if any
    missing: float = 0.2  # of each trait after the first
    option: int = 1

    def write(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        rng = np.random.default_rng(2026)
        sire, dam, merit = self.population(rng)
        _write(folder / "sim.ped", "%d %d %d", [np.arange(1, self.animals + 1), sire[1:], dam[1:]])
        integers, reals = self._records(rng, merit)
        line = " ".join(["%d"] * len(integers) + ["%.2f"] * len(reals))
        _write(folder / "sim.dat", line, integers + reals)
        self.write_answers(folder)

    def write_answers(self, folder: Path) -> None:
        answers = {
            "nrm": [0, self.animals, 0, "sim.ped", 0, 3, 1, 2, 3, 0],
            "prep": self._model_answers(3 + self.extra_classes + bool(self.random_levels)),
            "run": self._run_answers(),
        }
        for name, lines in answers.items():
            (folder / f"sim.{name}").write_text("".join(f"{answer}\n" for answer in lines))

    def _covariance(self, variance: float, correlation: float) -> Floats:
        return variance * (correlation + (1 - correlation) * np.eye(self.traits))

    def _draw(self, rng: np.random.Generator, count: int, variance: float, correlation: float) -> Floats:
        return rng.standard_normal((count, self.traits)) @ np.linalg.cholesky(self._covariance(variance, correlation)).T

    def population(self, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
        """Odd IDs are male. Entry 0 is the unknown parent."""
        size = self.animals // self.generations
        sire, dam = np.zeros((2, self.animals + 1), int)
        merit = self._draw(rng, self.animals + 1, 30, 0.5)
        merit[0] = 0
        for first in range(size + 1, self.animals + 1, size):
            born, elders = slice(first, first + size), np.arange(first - size, first)
            sire[born] = rng.choice(rng.permutation(elders[::2])[: max(size // HERD, 1)], size)
            own_herd = np.arange(size) // HERD * HERD + 1 + 2 * rng.integers(HERD // 2, size=size)
            dam[born] = elders[np.minimum(own_herd, size - 1)] * (rng.random(size) > 0.05)
            merit[born] *= np.sqrt(0.5 + 0.25 * (dam[born] == 0))[:, None]
            merit[born] += (merit[sire[born]] + merit[dam[born]]) / 2
        return sire, dam, merit

    def _records(self, rng: np.random.Generator, merit: Floats) -> tuple[list[Ints], list[Floats]]:
        founders = self.animals // self.generations
        animal = np.repeat(np.arange(founders + 1, self.animals + 1), self.records_each)
        repeat = np.arange(len(animal)) % self.records_each
        group = (animal - founders - 1) // HERD * self.records_each + repeat + 1
        classes = [group, 2 - animal % 2]
        classes += [rng.integers(1, 4 + 3 * k**3, len(animal)) for k in range(self.extra_classes)]
        classes += [rng.integers(1, self.random_levels + 1, len(animal))] if self.random_levels else []
        covariates = [rng.integers(180, 240, len(animal)) * 1.0 for _ in range(self.covariates)]
        y = 200 + merit[animal] + self._draw(rng, len(animal), 60, 0.2) + 0.2 * (sum(covariates, 0.0 * animal))[:, None]
        for k, level in enumerate(classes):
            y += self._draw(rng, level.max() + 1, 10 if k else 100, 0.3)[level]
        y[:, 1:][rng.random((len(animal), self.traits - 1)) < self.missing] = MISSING
        return [animal, *classes], [*covariates, *y.T]

    def _model_answers(self, integers: int) -> list[object]:
        answers: list[object] = ["sim.dat", "Simulated workload", "*", integers, self.covariates + self.traits]
        answers.append(self.traits)
        for trait in range(1, self.traits + 1):
            answers += [f"trait {trait}", self.covariates + trait, MISSING, self.covariates]
            answers += [part for k in range(1, self.covariates + 1) for part in (f"covariate {k}", k, 1)]
            answers += [2 + self.extra_classes]
            answers += [part for k in range(2, 4 + self.extra_classes) for part in (f"class {k}", k, 0)]
            answers += [1, self.animals] if trait == 1 else []
            answers += [0, 1, "random", integers, 0] if self.random_levels else [0, 0]
        return answers + ([0, 0] if self.random_levels else [0])

    def _run_answers(self) -> list[object]:
        answers: list[object] = ["Simulated workload", "*", 0, self.option, 0, 0]
        for variance, correlation in [(20, 0.2), *[(10, 0.2)] * bool(self.random_levels), (70, 0.3)]:
            upper = self._covariance(variance, correlation)[np.triu_indices(self.traits)]
            answers += [f"{k} {value:g}" for k, value in enumerate(upper, 1)] + ["0 0", 1] + [0] * (self.option == 1)
        answers += [1, 1, 1] + [1, 1] * bool(self.random_levels)
        return answers + (["1e-8", 5000] if self.option == 1 else [])


def _write(path: Path, line_format: str, columns: list[Floats]) -> None:
    with path.open("w") as stream:
        stream.writelines(f"{piece}\n" for piece in table(line_format, columns))
